apiVersion: 1
providers:
  - name: beamtrack
    type: file
    options:
      path: /etc/grafana/dashboards

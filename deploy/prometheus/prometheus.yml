global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: beamtrack
    # For services started with an HTTP token:
    # authorization:
    #   credentials_file: beamtrack.token
    static_configs:
      # One entry for each instrument. The dashboard and the alerts go by its label.
      - targets: ["service:8080"]
        labels:
          instrument: simulator

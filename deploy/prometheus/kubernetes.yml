# The configuration inside Kubernetes, where instruments are found by the labels of their pods.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: beamtrack
    kubernetes_sd_configs:
      - role: pod
        namespaces:
          own_namespace: true
    relabel_configs:
      - source_labels:
          - __meta_kubernetes_pod_label_app_kubernetes_io_name
          - __meta_kubernetes_pod_container_port_name
        regex: beamtrack;http
        action: keep
      - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_instance]
        target_label: instrument
      # A pod's address changes with every restart, and would start new series each time.
      - source_labels: [instrument]
        target_label: instance

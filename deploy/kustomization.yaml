# A facility: one service for each instrument, under one Prometheus.
#   kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: beamtrack
resources:
  - kubernetes/namespace.yaml
  - kubernetes/prometheus.yaml
  - kubernetes/him-1.yaml
images:
  # Point newName at the place you pushed the image to.
  - name: beamtrack
    newName: beamtrack
    newTag: 0.1.0
configMapGenerator:
  - name: prometheus
    files:
      - prometheus.yml=prometheus/kubernetes.yml
      - prometheus/alerts.yml

# One instrument. For another, copy this file, replace him-1 throughout, set its input, and
# list the copy in ../kustomization.yaml.
apiVersion: v1
kind: ConfigMap
metadata:
  name: beamtrack-him-1
data:
  beamtrack.toml: |
    input = "tcp://him-1.example:5555"
    output = "tcp://0.0.0.0:5556"
    http = "0.0.0.0:8080"
    # Any other name is refused, so add that of an ingress. Probes and Prometheus use addresses.
    http_check_host = true
    http_hosts = [
      "beamtrack-him-1",
      "beamtrack-him-1.beamtrack",
      "beamtrack-him-1.beamtrack.svc",
      "beamtrack-him-1.beamtrack.svc.cluster.local",
    ]
    record = "/data/recordings"
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: beamtrack-him-1
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 100Gi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: beamtrack-him-1
spec:
  # A scan's state lives in one process, and two would record everything twice.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: beamtrack
      app.kubernetes.io/instance: him-1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: beamtrack
        app.kubernetes.io/instance: him-1
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: beamtrack
          image: beamtrack:0.1.0
          args: [serve, --config, /etc/beamtrack/beamtrack.toml]
          ports:
            - {name: http, containerPort: 8080}
            - {name: output, containerPort: 5556}
          startupProbe:
            # The first start compiles the kernels, which takes minutes on a busy node.
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            # No CPU limit: a throttled service falls behind the beam.
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/beamtrack, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: kernels, mountPath: /var/cache/beamtrack}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: beamtrack-him-1}
        - name: data
          persistentVolumeClaim: {claimName: beamtrack-him-1}
        - name: kernels
          emptyDir: {}
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: beamtrack-him-1
spec:
  selector:
    app.kubernetes.io/name: beamtrack
    app.kubernetes.io/instance: him-1
  ports:
    - {name: http, port: 8080, targetPort: http}
    - {name: output, port: 5556, targetPort: output}

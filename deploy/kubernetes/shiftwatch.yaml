# Set the brokers, the topic and the image, then:  kubectl apply -f deploy/kubernetes/
apiVersion: v1
kind: ConfigMap
metadata:
  name: shiftwatch
data:
  shiftwatch.toml: |
    bootstrap = "kafka:9092"
    topic = "readings"
---
# A Deployment, not a StatefulSet: all state is in Kafka.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftwatch
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: shiftwatch
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      # The Service below would otherwise put SHIFTWATCH_* variables into the environment.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: shiftwatch
          image: shiftwatch:0.2.0
          # The pages show your data to whatever can reach the metrics port. Alerts link to them.
          args: [serve, --config, /etc/shiftwatch/shiftwatch.toml, --pages]
          env:
            - name: SHIFTWATCH_SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: shiftwatch, key: sasl-password, optional: true}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/shiftwatch, readOnly: true}
            # Only for compiling Protobuf schemas that a registry gives as text.
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: scratch, emptyDir: {sizeLimit: 64Mi}}
        - name: config
          configMap:
            name: shiftwatch
---
apiVersion: v1
kind: Service
metadata:
  name: shiftwatch
spec:
  clusterIP: None
  # A member that is not ready is the one whose metrics matter most.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: shiftwatch
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: shiftwatch
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: shiftwatch

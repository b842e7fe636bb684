# A scheduler, workers and a coordinator that writes to S3. Set the image and the bucket, then:
#   kubectl create configmap steinsim-study --from-file=study.toml
#   kubectl create secret generic steinsim-s3 --from-literal=AWS_ACCESS_KEY_ID=... \
#       --from-literal=AWS_SECRET_ACCESS_KEY=...
#   kubectl apply -f cluster/kubernetes/sweep.yaml
# The scheduler and the workers stay up until `kubectl delete -f` removes them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: steinsim}
spec:  # whoever reaches Dask can run code, so only these pods may
  podSelector: {matchLabels: {app: steinsim}}
  ingress:
    - from: [{podSelector: {matchLabels: {app: steinsim}}}]
---
apiVersion: v1
kind: Service
metadata: {name: steinsim-scheduler}
spec:
  selector: {app: steinsim, role: scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: steinsim-scheduler}
spec:
  selector: {matchLabels: {app: steinsim, role: scheduler}}
  template:
    metadata: {labels: {app: steinsim, role: scheduler}}
    spec:
      containers:
        - name: scheduler
          image: steinsim:local
          command: [dask, scheduler, --port, "8786", --no-dashboard]
          resources: {requests: {cpu: "1", memory: 2Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: steinsim-workers}
spec:
  replicas: 32
  selector: {matchLabels: {app: steinsim, role: worker}}
  template:
    metadata: {labels: {app: steinsim, role: worker}}
    spec:
      containers:
        - name: worker
          image: steinsim:local
          command: [dask, worker, "tcp://steinsim-scheduler:8786", --nthreads, "1", --no-dashboard]
          resources: {requests: {cpu: "1", memory: 2Gi}}
---
apiVersion: batch/v1
kind: Job
metadata: {name: steinsim-run}
spec:
  backoffLimit: 8  # a restart resumes, once the dead writer's lock has ended
  template:
    metadata: {labels: {app: steinsim, role: coordinator}}
    spec:
      restartPolicy: Never
      volumes: [{name: study, configMap: {name: steinsim-study}}]
      containers:
        - name: coordinator
          image: steinsim:local
          command: [steinsim, run, /study/study.toml, --store, "s3://my-bucket/study.zarr",
                    --cluster, "tcp://steinsim-scheduler:8786"]
          envFrom: [{secretRef: {name: steinsim-s3}}]
          volumeMounts: [{name: study, mountPath: /study}]
          resources: {requests: {cpu: "1", memory: 2Gi}}

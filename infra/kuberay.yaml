# One sweep on a cluster of its own, which is deleted when the sweep ends. Needs KubeRay 1.6 or later.
# Set `image`, the spec and the bucket, and then:
#   kubectl create configmap sweep-study --from-file=my-study/
#   kubectl create secret generic sweep-aws --from-env-file=aws.env
#   kubectl apply -f infra/kuberay-network.yaml -f infra/kuberay.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: bandit-sweep
spec:
  # Every disk of this cluster goes with it, so the results go to S3.
  entrypoint: sweep run /study/drift.toml --out s3://my-bucket/drift
  backoffLimit: 0 # KubeRay would build a new cluster after any failure, even a typo in the spec
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0" # keeps actors away from the driver, which is the one writer
        dashboard-host: 0.0.0.0 # the submitter and the operator call it from other pods
      template:
        metadata: &labelled
          labels: {app: bandit-sweep} # for kuberay-network.yaml
        spec:
          containers:
            - name: head
              image: &image registry.example.com/bandit-sweep:0.2.0
              envFrom:
                - secretRef: {name: sweep-aws}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {memory: 8Gi}
              volumeMounts:
                - {name: study, mountPath: /study, readOnly: true}
          volumes:
            - name: study
              configMap: {name: sweep-study}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          metadata: *labelled
          spec:
            containers:
              - name: worker
                image: *image
                resources:
                  requests: {cpu: "8", memory: 8Gi}
                  limits: {cpu: "8", memory: 8Gi}

# A daily watch. Its `out` must be an s3:// URL, since that is where the ledger lives.
# Push the image and name it below. Put the job's files in the ConfigMap cloudburn-jobs, or on S3 if
# they pass 1 MiB, and the variables for S3 in the Secret cloudburn-aws.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: cloudburn-watch
spec:
  schedule: "17 5 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 0  # the next run retries whatever failed
      activeDeadlineSeconds: 72000
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true}
          containers:
            - name: watch
              image: cloudburn:0.3.0
              command: [cloudburn, watch, /jobs/watch.toml, --json, --workers, "2"]
              envFrom:
                - secretRef: {name: cloudburn-aws, optional: true}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              volumeMounts:
                - {name: jobs, mountPath: /jobs}
          volumes:
            - name: jobs
              configMap: {name: cloudburn-jobs}

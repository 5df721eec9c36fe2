# One map, on a cluster that lasts as long as the job. Its `out` must be an s3:// URL.
# Push the image and name it below. Put the job's files in the ConfigMap cloudburn-jobs, or on S3 if
# they pass 1 MiB, and the variables for S3 in the Secret cloudburn-aws.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: cloudburn-map
spec:
  job:
    spec:
      restartPolicy: Never
      securityContext: {runAsNonRoot: true}
      containers:
        - name: map
          image: cloudburn:0.3.0
          command: [cloudburn, map, /jobs/job.toml]
          # This pod can start long before the scheduler's node has pulled the image.
          env:
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 15 minutes}
            - {name: CLOUDBURN_WORKER_TIMEOUT, value: "900"}
          envFrom:
            - secretRef: {name: cloudburn-aws, optional: true}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: jobs, mountPath: /jobs}
      volumes:
        - name: jobs
          configMap: {name: cloudburn-jobs}
  cluster:
    spec:
      scheduler:
        spec:
          securityContext: {runAsNonRoot: true}
          containers:
            - name: scheduler
              image: cloudburn:0.3.0
              command: [dask, scheduler, --port, "8786"]
              ports:
                - {name: tcp-comm, containerPort: 8786}
                - {name: http-dashboard, containerPort: 8787}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
              resources:
                requests: {cpu: "1", memory: 2Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: cloudburn-map
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
      worker:
        replicas: 4
        spec:
          securityContext: {runAsNonRoot: true}
          containers:
            - name: worker
              image: cloudburn:0.3.0
              # The operator sets DASK_SCHEDULER_ADDRESS and DASK_WORKER_NAME.
              command: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "2", --memory-limit, 3GiB]
              env:
                - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 15 minutes}
              envFrom:
                - secretRef: {name: cloudburn-aws, optional: true}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              volumeMounts:
                - {name: jobs, mountPath: /jobs}
          # Workers read the job's rasters, such as its reference and its mask, themselves.
          volumes:
            - name: jobs
              configMap: {name: cloudburn-jobs}

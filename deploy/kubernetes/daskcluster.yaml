# A standing cluster, at tcp://cloudburn-scheduler:8786 within its namespace.
# Push the image and name it below. Put the job's files in the ConfigMap cloudburn-jobs, or on S3 if
# they pass 1 MiB, and the variables for S3 in the Secret cloudburn-aws.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: cloudburn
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
        dask.org/cluster-name: cloudburn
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
          envFrom:
            - secretRef: {name: cloudburn-aws, optional: true}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: jobs, mountPath: /jobs}
      # Workers read a job's rasters, such as its reference and its mask, themselves.
      volumes:
        - name: jobs
          configMap: {name: cloudburn-jobs, optional: true}

# Runs an experiment on that cluster. A restarted pod continues the store on the volume.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mcdist-stores
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: mcdist-client
spec:
  backoffLimit: 6
  template:
    metadata:
      labels: {app: mcdist-client}
    spec:
      restartPolicy: OnFailure
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      automountServiceAccountToken: false
      containers:
        - name: client
          image: mcdist
          args: [mcdist, run, plane-rotator, --runs, "5e7", --scheduler, "tls://mcdist-scheduler:8786"]
          env:
            - {name: DASK_CONFIG, value: /tls/client.yaml}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: stores, mountPath: /data}
      volumes:
        - name: tls
          secret:
            secretName: mcdist-tls
            items: [{key: client.yaml, path: client.yaml}]
        - name: stores
          persistentVolumeClaim: {claimName: mcdist-stores}

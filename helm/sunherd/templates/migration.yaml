{{- $this := list $ "migration" -}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "sunherd.metadata" $this | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 3
  template:
    metadata:
      labels:
        {{- include "sunherd.selector" $this | nindent 8 }}
    spec:
      {{- include "sunherd.pod" $this | nindent 6 }}
      restartPolicy: Never
      containers:
        - {{ include "sunherd.container" $this | indent 10 | trim }}
          args: [db, upgrade]
          resources: {{ toJson .Values.migration.resources }}

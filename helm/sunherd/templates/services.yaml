{{- range $name, $_ := .Values.services }}
{{- $this := list $ $name }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "sunherd.metadata" $this | nindent 2 }}
spec:
  {{- if ne $name "api" }}
  # Only for Prometheus to find the pods.
  clusterIP: None
  {{- end }}
  selector:
    {{- include "sunherd.selector" $this | nindent 4 }}
  ports:
    - {name: http, port: {{ ternary 8000 9100 (eq $name "api") }}, targetPort: http}
{{- end }}

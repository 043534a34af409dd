{{- if .Values.ingress.enabled }}
{{- $this := list $ "api" }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "sunherd.metadata" $this | nindent 2 }}
  annotations: {{ toJson .Values.ingress.annotations }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ . | quote }}
  {{- end }}
  tls:
    - hosts: [{{ .Values.ingress.host | quote }}]
      secretName: {{ .Values.ingress.tlsSecret | quote }}
  rules:
    - host: {{ .Values.ingress.host | quote }}
      http:
        # Not the metrics, which need no key.
        paths:
          {{- range $path, $type := dict "/" "Exact" "/v1" "Prefix" "/console" "Prefix" }}
          - path: {{ $path }}
            pathType: {{ $type }}
            backend:
              service: {name: {{ include "sunherd.name" $this }}, port: {name: http}}
          {{- end }}
{{- end }}

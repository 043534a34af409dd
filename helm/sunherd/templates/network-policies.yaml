{{- $policy := .Values.networkPolicy }}
{{- if $policy.enabled }}
{{- range $name := append (keys .Values.services | sortAlpha) "migration" }}
{{- $this := list $ $name }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "sunherd.metadata" $this | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "sunherd.selector" $this | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- if eq $name "api" }}
  ingress:
    - from: {{ toJson (and $policy.apiClients (concat $policy.apiClients $policy.scrapers)) }}
      ports: [{port: 8000}]
  {{- else if ne $name "migration" }}
  ingress:
    - from: {{ toJson $policy.scrapers }}
      ports: [{port: 9100}]
  {{- end }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - to: {{ toJson $policy.database }}
      ports: [{port: {{ $.Values.database.port }}}]
    {{- if not (has $name (list "api" "migration")) }}
    - to: {{ toJson $policy.redis }}
      ports: [{port: {{ $.Values.redis.port }}}]
    {{- end }}
    {{- if has $name (list "ingestion" "vpp" "training") }}
    {{- range $policy.internetPorts }}
    - ports: [{port: {{ . }}}]
    {{- end }}
    {{- end }}
{{- end }}
{{- end }}

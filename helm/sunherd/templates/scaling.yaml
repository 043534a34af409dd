{{- range $name, $service := omit .Values.services "beat" }}
{{- $this := list $ $name }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "sunherd.metadata" $this | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "sunherd.selector" $this | nindent 6 }}
{{- if ($service.autoscaling).enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "sunherd.metadata" $this | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "sunherd.name" $this }}}
  minReplicas: {{ $service.replicas }}
  maxReplicas: {{ max $service.replicas $service.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $service.autoscaling.cpuPercent }}}
  behavior:
    # A new pod compiles its kernels, so one that this cycle called for is kept for the next.
    scaleDown: {stabilizationWindowSeconds: 3600}
    # Only a load that lasts calls for more, which neither a short cycle nor that compiling does.
    scaleUp: {stabilizationWindowSeconds: 120}
{{- end }}
{{- end }}

{{- range $name, $service := .Values.services }}
{{- $this := list $ $name }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "sunherd.metadata" $this | nindent 2 }}
spec:
  {{- if eq $name "beat" }}
  replicas: 1
  strategy: {type: Recreate}
  {{- else if not ($service.autoscaling).enabled }}
  replicas: {{ $service.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "sunherd.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "sunherd.selector" $this | nindent 8 }}
      annotations: {{ toJson $.Values.podAnnotations }}
    spec:
      {{- include "sunherd.pod" $this | nindent 6 }}
      terminationGracePeriodSeconds: 90
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "sunherd.selector" $this | nindent 14 }}
      containers:
        - {{ include "sunherd.container" $this | indent 10 | trim }}
          {{- if eq $name "api" }}
          args: [api, --host, 0.0.0.0, --port, "8000"]
          lifecycle:
            # The ingress takes a moment to stop sending requests.
            preStop: {exec: {command: [sleep, "5"]}}
          {{- else if eq $name "beat" }}
          args: [beat, --metrics-host, 0.0.0.0, --metrics-port, "9100"]
          {{- else }}
          args: [worker, {{ $name }}, --processes, {{ $service.processes | quote }}, --metrics-host, 0.0.0.0, --metrics-port, "9100"]
          {{- end }}
          ports:
            - {name: http, containerPort: {{ ternary 8000 9100 (eq $name "api") }}}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          resources: {{ toJson $service.resources }}
{{- end }}

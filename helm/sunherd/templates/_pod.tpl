{{/* Each template takes a list of the root context and a service's name. */}}

{{- define "sunherd.name" -}}
{{- $release := (first .).Release.Name -}}
{{ ternary $release (printf "%s-sunherd" $release) (contains "sunherd" $release) | trunc 50 | trimSuffix "-" }}-{{ last . }}
{{- end }}

{{- define "sunherd.release" -}}
app.kubernetes.io/name: sunherd
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- end }}

{{- define "sunherd.selector" -}}
{{ include "sunherd.release" . }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "sunherd.metadata" -}}
name: {{ include "sunherd.name" . }}
labels:
  {{- include "sunherd.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{- define "sunherd.pod" -}}
{{- $values := (first .).Values -}}
automountServiceAccountToken: false
# Or Kubernetes would set variables such as SUNHERD_API_PORT.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
volumes:
  - name: scratch
    emptyDir: {sizeLimit: 2Gi}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
{{- with $values.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with $values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- end }}

{{- define "sunherd.container" -}}
{{- $values := (first .).Values -}}
name: {{ last . }}
image: {{ printf "%s:%s" $values.image.repository ($values.image.tag | default (first .).Chart.AppVersion) | quote }}
imagePullPolicy: {{ $values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
volumeMounts:
  - {name: scratch, mountPath: /tmp}
env:
  {{- range $name, $address := dict "SUNHERD_DATABASE_URL" $values.database "SUNHERD_REDIS_URL" $values.redis }}
  - name: {{ $name }}
    valueFrom:
      secretKeyRef: {name: {{ $address.existingSecret | quote }}, key: {{ $address.key | quote }}}
  {{- end }}
  {{- range $name, $value := $values.settings }}
  - name: {{ $name }}
    value: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}
  {{- end }}
{{- with $values.settingsSecrets }}
envFrom:
  {{- range . }}
  - secretRef: {name: {{ . | quote }}}
  {{- end }}
{{- end }}
{{- end }}

image:
  # Build docker/Dockerfile, and push it to a registry of your own.
  repository: sunherd
  tag: ""  # The chart's appVersion by default.
  pullPolicy: IfNotPresent
  pullSecrets: []

# PostgreSQL and Redis run outside the chart. Each address is a key of a Secret that exists already.
database:
  existingSecret: sunherd
  key: database-url
  port: 5432
redis:
  existingSecret: sunherd
  key: redis-url
  port: 6379

# Any of docs/settings.md, such as SUNHERD_WEATHER_SOURCE: bucket
settings: {}
# Secrets whose keys are further settings, such as SUNHERD_AMBER_TOKEN.
settingsSecrets: []

# For up to about 10,000 homes. A process peaks at about 250 MB, or 360 if it forecasts, and a worker has one beside
# its children. There is no limit on CPU, as the hourly cycle is a burst.
services:
  api:
    # One process serves 10,000 devices. Previewing an event for as many takes the most memory.
    replicas: 2
    autoscaling: {enabled: true, maxReplicas: 10, cpuPercent: 70}
    resources:
      requests: {cpu: 500m, memory: 512Mi}
      limits: {memory: 1536Mi}
  ingestion:
    replicas: 1
    processes: 2
    autoscaling: {enabled: true, maxReplicas: 4, cpuPercent: 70}
    resources:
      requests: {cpu: 250m, memory: 1Gi}
      limits: {memory: 1536Mi}
  forecast:
    replicas: 1
    processes: 2
    autoscaling: {enabled: true, maxReplicas: 8, cpuPercent: 70}
    resources:
      requests: {cpu: 500m, memory: 1Gi}
      limits: {memory: 1536Mi}
  optimiser:
    replicas: 1
    processes: 2
    autoscaling: {enabled: true, maxReplicas: 8, cpuPercent: 70}
    resources:
      requests: {cpu: 500m, memory: 1Gi}
      limits: {memory: 1536Mi}
  dispatch:
    replicas: 1
    processes: 2
    autoscaling: {enabled: true, maxReplicas: 4, cpuPercent: 70}
    resources:
      requests: {cpu: 250m, memory: 1Gi}
      limits: {memory: 1536Mi}
  vpp:
    replicas: 1
    processes: 2
    resources:
      requests: {cpu: 250m, memory: 1Gi}
      limits: {memory: 2Gi}
  training:
    # The largest fit takes 0.8 GB, and a study may run beside it.
    replicas: 1
    processes: 2
    resources:
      requests: {cpu: 250m, memory: 1536Mi}
      limits: {memory: 3Gi}
  beat:
    resources:
      requests: {cpu: 50m, memory: 384Mi}
      limits: {memory: 512Mi}

migration:
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 512Mi}

ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""
  # Let a request wait 75 seconds, and carry 8 MB.
  annotations: {}

networkPolicy:
  enabled: true
  # Lists of NetworkPolicy peers. An empty list allows every peer, on the named ports alone.
  apiClients: []
  scrapers: []
  database: []
  redis: []
  # For the weather, price feeds and OpenADR.
  internetPorts: [443]

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

podAnnotations: {}
nodeSelector: {}
tolerations: []

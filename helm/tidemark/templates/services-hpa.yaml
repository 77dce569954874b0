{{- range $role := list "gateway" "worker" "sealer" }}
{{- $scaling := (get $.Values $role).autoscaling | default dict }}
{{- if $scaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "tidemark.metadata" (list $ $role) | nindent 2 }}
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: {{ include "tidemark.fullname" $ }}-{{ $role }} }
  minReplicas: {{ int $scaling.minReplicas }}
  maxReplicas: {{ int $scaling.maxReplicas }}
  metrics:
    {{- /* A pod is full at about one core, whatever it requests, so the target is no share of the request. */}}
    - type: Resource
      resource:
        name: cpu
        target: { type: AverageValue, averageValue: {{ quote $scaling.cpuPerPod }} }
{{- end }}
{{- end }}

apiVersion: v2
name: sunherd
description: Forecasts, plans and commands a fleet of home solar batteries.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"

# Lets a matcher's init container read its node's external address.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: vast-matcher
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: vast-read-nodes
rules:
  - { apiGroups: [""], resources: [nodes], verbs: [get] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: vast-read-nodes
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: vast-read-nodes }
subjects:
  - { kind: ServiceAccount, name: vast-matcher, namespace: vast }

# The secrets `vast-keys` and `vast-admin` are made from your own files: see docs/operations.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: vast
data:
  vast.toml: |
    keys = "/etc/vast/keys"
    # A matcher dials every entry server, so list each replica of the StatefulSet.
    entry = ["vast-entry-0.vast-entry:4433", "vast-entry-1.vast-entry:4433"]
    entry_timeout = "0s"
    entry_listen = "0.0.0.0:4433"
    entry_admin = "0.0.0.0:4480"
    matcher_listen = "0.0.0.0:4434"
    matcher_admin = "0.0.0.0:4480"
    log_format = "json"
    # Keep the autoscaler's target in spares.yaml equal to this.
    busy_clients = 1000

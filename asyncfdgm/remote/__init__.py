"""The same nodes across processes and hosts, over NATS. `docs/deploy.md` is the manual."""

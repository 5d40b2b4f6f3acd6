"""What makes a daemon a service: settings, logs, systemd, the control socket, metrics, the outbox and the hook."""

# A Porch gateway on a NAS or a Raspberry Pi:
#   docker load -i porchd_@VERSION@_linux_ARCH.oci.tar
#   docker compose up -d
#   docker compose exec porchd porchd link
services:
  porchd:
    image: localhost/porchd:@VERSION@
    pull_policy: never
    restart: unless-stopped
    stop_grace_period: 30s
    # Computers find the gateway by mDNS, and other homes reach it by UDP.
    network_mode: host
    user: "745:745"
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      # The home network's interface, as "ip route" names it. Any setting can be given in this way.
      PORCHD_LAN_INTERFACE: eth0
    volumes:
      - state:/state # the gateway's keys
      - data:/data # the backups; a folder in its place must belong to user 745
volumes:
  state:
  data:

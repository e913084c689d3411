# For nfpm. Each src is one of the files that linux.go lays out.
name: porchd
arch: ${ARCH}
version: ${VERSION}
version_schema: none
maintainer: The Porch project
homepage: https://github.com/porch-backup/porch
license: Apache-2.0
umask: 0o022
section: net
description: |
  Porch gateway for a NAS or a Raspberry Pi
  Takes the household's encrypted backups at LAN speed, and spreads them over
  other homes.
depends: [passwd]
recommends: [ca-certificates, iproute2]
scripts: {postinstall: postinst, preremove: prerm, postremove: postrm}
contents:
  - {src: porchd, dst: /usr/bin/porchd}
  - {src: porchd.service, dst: /usr/lib/systemd/system/porchd.service}
  - {src: LICENSE, dst: /usr/share/doc/porchd/copyright}
  - {src: LICENSE.dependencies, dst: /usr/share/doc/porchd/LICENSE.dependencies}

# For nfpm. Each src is one of the files that linux.go lays out.
name: porch-coordinator
arch: ${ARCH}
version: ${VERSION}
version_schema: none
maintainer: The Porch project
homepage: https://github.com/porch-backup/porch
license: Apache-2.0
umask: 0o022
section: net
description: |
  Coordinator for a fleet of Porch gateways
  Keeps a circle's membership, and decides who holds whose blocks.
recommends: [ca-certificates]
scripts: {postinstall: postinst, preremove: prerm, postremove: postrm}
contents:
  - {src: porch-coordinator, dst: /usr/bin/porch-coordinator}
  - {src: porch-coordinator.service, dst: /usr/lib/systemd/system/porch-coordinator.service}
  - {src: LICENSE, dst: /usr/share/doc/porch-coordinator/copyright}
  - {src: LICENSE.dependencies, dst: /usr/share/doc/porch-coordinator/LICENSE.dependencies}

# For nfpm. Each src is one of the files that linux.go lays out.
name: porch
arch: ${ARCH}
version: ${VERSION}
version_schema: none
maintainer: The Porch project
homepage: https://github.com/porch-backup/porch
license: Apache-2.0
umask: 0o022
section: utils
description: |
  Offsite backup through the home router
  Backs this computer up to a Porch gateway, and gets files back. Open Porch
  from the menu to begin.
recommends: [xdg-utils]
suggests: [fuse3]
contents:
  - {src: porch, dst: /usr/bin/porch}
  - {src: porch.desktop, dst: /usr/share/applications/porch.desktop}
  - {src: icon.svg, dst: /usr/share/icons/hicolor/scalable/apps/porch.svg}
  - {src: LICENSE, dst: /usr/share/doc/porch/copyright}
  - {src: LICENSE.dependencies, dst: /usr/share/doc/porch/LICENSE.dependencies}

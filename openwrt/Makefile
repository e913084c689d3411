# For the OpenWrt SDK or a firmware build; "make packages" does not use it.
# It needs the packages feed, with a Go as new as go.mod asks for:
#   ln -s /path/to/porch/openwrt package/porch
#   make package/porch/compile
include $(TOPDIR)/rules.mk

PORCH_SOURCE:=$(realpath $(CURDIR))/..

PKG_NAME:=porch
PKG_VERSION:=$(shell cat $(PORCH_SOURCE)/internal/version/VERSION)
PKG_RELEASE:=1
PKG_LICENSE:=Apache-2.0
PKG_LICENSE_FILES:=LICENSE
PKG_BUILD_DEPENDS:=golang/host
PKG_BUILD_PARALLEL:=1
PKG_BUILD_FLAGS:=no-mips16

GO_PKG:=github.com/porch-backup/porch
GO_PKG_BUILD_PKG:=$(GO_PKG)/cmd/porchd

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/golang/golang-package.mk

# Without this, files that the program embeds would be left behind.
GO_PKG_INSTALL_ALL:=1

define Package/porch
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Offsite backup through the router
  URL:=https://$(GO_PKG)
  DEPENDS:=$(GO_ARCH_DEPENDS) +block-mount +kmod-usb-storage +kmod-fs-ext4
  USERID:=porch=745:porch=745
endef

define Package/luci-app-porch
  SECTION:=luci
  CATEGORY:=LuCI
  SUBMENU:=3. Applications
  TITLE:=Settings and state of Porch in LuCI
  DEPENDS:=+porch +luci-base +e2fsprogs
  PKGARCH:=all
endef

define Package/porch/conffiles
/etc/config/porch
endef

define Package/porch/postinst
[ -n "$$IPKG_INSTROOT" ] || [ ! -x /etc/init.d/rpcd ] || /etc/init.d/rpcd reload
exit 0
endef
Package/luci-app-porch/postinst=$(Package/porch/postinst)

define Build/Prepare
	mkdir -p $(PKG_BUILD_DIR)
	$(TAR) -c -C $(PORCH_SOURCE) --exclude='./.*' --exclude=./bin --exclude=./dist . | $(TAR) -x -C $(PKG_BUILD_DIR)
endef

define Package/porch/install
	$(INSTALL_DIR) $(1)/usr/bin
	$(INSTALL_BIN) $(GO_PKG_BUILD_BIN_DIR)/porchd $(1)/usr/bin/
	$(CP) ./porch/. $(1)/
	chmod 0600 $(1)/etc/config/porch
endef

define Package/luci-app-porch/install
	$(CP) ./luci-app-porch/. $(1)/
endef

$(eval $(call GoBinPackage,porch))
$(eval $(call BuildPackage,porch))
$(eval $(call BuildPackage,luci-app-porch))

package companion

// A computer whose firewall drops direct answers finds its gateway by multicast.
import _ "github.com/porch-backup/porch/companion/internal/mdnsbrowse"

package phone

// App is how to set up one app. The JSON names are for the page.
type App struct {
	Name    string   `json:"name"`
	Systems string   `json:"systems"`
	Steps   []string `json:"steps"`
}

// Apps are those that upload one way. The steps were not tried on a phone, so they name no menu exactly.
var Apps = []App{
	{"PhotoSync", "iPhone and Android", []string{
		"In its settings, configure a WebDAV target.",
		"Give the server, the port, the user name and the password, and turn SSL on. Leave the directory as /.",
		"Turn Autotransfer on for that target, on your home's Wi-Fi. Leave deleting after a transfer off.",
	}},
	{"FolderSync", "Android", []string{
		"Add a WebDAV account with the address, the user name and the password, and allow self-signed certificates.",
		"Add a folder pair from DCIM to that account, with the direction to the remote folder only.",
		"Give it a schedule on your home's Wi-Fi. Leave syncing deletions, and deleting source files, off.",
	}},
	{"Round Sync", "Android", []string{
		"Add a WebDAV remote with the address, the user name and the password. The vendor ownCloud keeps the photos' times.",
		"If it cannot be made to accept the certificate, give this phone a new password with plain HTTP allowed.",
		"Add a task that copies DCIM from the phone to the remote, and a trigger for it.",
	}},
}

// TwoWayWarning is what a person must be told before choosing an app.
const TwoWayWarning = "Use an app that only uploads. One that syncs both ways, such as EasySync, can delete photos from the phone."

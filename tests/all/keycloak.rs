//! Signing in at Keycloak, by HTTPS, for a FHIR server on loopback.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::program::{finish, free_port};
use crate::support::scenario::site_on;
use crate::support::server::Server;
use crate::support::*;

fn openssl(folder: &Folder, arguments: &str) {
    finish(Command::new("openssl").args(arguments.split(' ')).current_dir(folder.path("")), b"").succeeded();
}

/// Keycloak's defaults, with a client for each way to sign in.
fn realm(jwks: &str) -> Value {
    let client =
        |id: &str| json!({"clientId": id, "serviceAccountsEnabled": true, "optionalClientScopes": ["system/*.cruds"]});
    let (mut by_key, mut by_secret) = (client("by-key"), client("by-secret"));
    by_key["clientAuthenticatorType"] = json!("client-jwt");
    by_key["attributes"] = json!({"use.jwks.string": "true", "jwks.string": jwks});
    by_secret["secret"] = json!("client-s3cret");
    let scope = json!({"name": "system/*.cruds", "protocol": "openid-connect"});
    json!({"realm": "hospital", "enabled": true, "clientScopes": [scope], "clients": [by_key, by_secret]})
}

#[test]
#[ignore = "needs Keycloak and openssl"]
fn it_takes_our_key_and_our_secret_and_its_refusal_is_explained() {
    let ((server, folder), port) = (site_on(Server::sandbox()), free_port());
    openssl(&folder, "genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-384 -out key.pem");
    openssl(
        &folder,
        "req -x509 -nodes -newkey rsa:2048 -subj /CN=host -keyout host.key -out host.pem \
         -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1",
    );
    folder.write("realm.json", realm(&folder.run("jwks --key key.pem").succeeded().out).to_string());
    let mut command = Command::new(repository(".ci/server"));
    let mut keycloak = folder.spawn(command.args(["keycloak", &port.to_string()]).arg(folder.path("")), "log");
    while !folder.read("log").contains("Listening on") {
        assert!(keycloak.0.try_wait().unwrap().is_none(), "Keycloak ended");
        std::thread::sleep(std::time::Duration::from_millis(200));
    }

    let sync = |auth: &str| {
        let token_url = format!("https://127.0.0.1:{port}/realms/hospital/protocol/openid-connect/token");
        folder.write("toxgrade.toml", format!("[fhir.auth]\ntoken_url = '{token_url}'\n{auth}"));
        let mut sync =
            folder.command(&format!("sync --fhir {} --roster roster.csv --config toxgrade.toml", server.url));
        // It stands for the system's authorities.
        finish(sync.env("SSL_CERT_FILE", folder.path("host.pem")).env("TOXGRADE_FHIR_SECRET", "client-s3cret"), b"")
    };
    let by_key = "client_id = 'by-key'\nkey_file = 'key.pem'";
    let message = sync(by_key).message();
    assert!(message.contains("invalid_scope: Invalid scopes: system/Observation.rs"), "{message}");
    for (auth, count, expected) in [(by_key, "60", "2 ongoing"), ("client_id = 'by-secret'", "40", "3 ongoing")] {
        server.put(&platelets(count));
        sync(&format!("scope = 'system/*.cruds'\n{auth}")).succeeded();
        assert_eq!(server.events(), [expected]);
    }
}

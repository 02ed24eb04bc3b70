//! The Authorization header: fixed, or a token from SMART Backend Services or a client secret.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse, ThumbprintHash};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use reqwest::header::HeaderValue;
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use super::connection::Connection;
use super::tls::require_tls;
use super::{Auth, AuthKind, Error, Settings};
use crate::text::printable;

/// Reading what we grade, and writing what we make. Servers grant the part of it that a client is allowed.
const SCOPE: &str = "system/Observation.rs system/QuestionnaireResponse.rs system/Patient.rs system/Group.rs \
    system/ResearchSubject.rs system/MedicationAdministration.rs system/Medication.rs system/Procedure.rs \
    system/AdverseEvent.crus system/Flag.crus system/Provenance.crus system/Device.crus system/Subscription.crus \
    system/SubscriptionTopic.crs system/Basic.crs system/ResearchStudy.r";
/// For what is entered on the review screen.
const ENTRIES_SCOPE: &str = "system/Observation.cu";
/// Asked for as well. Where the server refuses a whole request for a scope that the client was not registered with,
/// they are given up from the last.
const OPTIONAL_SCOPES: [&str; 4] = [
    "system/Specimen.rs",
    "system/MedicationRequest.rs",
    "system/MedicationDispense.rs",
    "system/MedicationStatement.rs",
];

pub(super) enum Credentials {
    Fixed(Option<HeaderValue>),
    Granted { client_id: String, proof: Proof, token: Box<Mutex<Option<Token>>> },
}

pub(super) enum Proof {
    Secret(HeaderValue),
    Key(Box<Key>),
}

pub(super) struct Token {
    header: HeaderValue,
    url: Url,
    refresh_at: Instant,
}

pub(super) struct Key {
    algorithm: Algorithm,
    private: EncodingKey,
    public: Jwk,
}

impl Key {
    /// RS384 for an RSA key, ES384 for a P-384 one.
    fn load(auth: &Auth) -> Result<Self, Error> {
        let path = auth
            .key_file
            .as_ref()
            .ok_or_else(|| Error::Settings("SMART needs a private key; give it with `key_file` (--key)".into()))?;
        let failed = |cause: &dyn std::fmt::Display| Error::Settings(format!("{}: {cause}", path.display()));
        let pem = std::fs::read(path).map_err(|error| failed(&error))?;
        let candidates =
            [(Algorithm::RS384, EncodingKey::from_rsa_pem(&pem)), (Algorithm::ES384, EncodingKey::from_ec_pem(&pem))];
        let key = candidates.into_iter().find_map(|(algorithm, private)| {
            let private = private.ok()?;
            let mut public = Jwk::from_encoding_key(&private, algorithm).ok()?;
            public.common.key_id = auth.key_id.clone().or(public.thumbprint(ThumbprintHash::SHA256).ok());
            public.common.public_key_use = Some(PublicKeyUse::Signature);
            Some(Self { algorithm, private, public })
        });
        key.ok_or_else(|| {
            failed(
                &"expected an unencrypted RSA or P-384 private key in PKCS#8 PEM; `openssl pkey -in KEY` converts one",
            )
        })
    }

    fn assertion(&self, client_id: &str, audience: &Url) -> Result<String, Error> {
        let mut header = Header::new(self.algorithm);
        header.kid.clone_from(&self.public.common.key_id);
        // SMART allows five minutes; four leaves room for a server whose clock is behind. Without `iat`, Keycloak
        // allows only one.
        let now = jiff::Timestamp::now().as_second();
        let claims = json!({"iss": client_id, "sub": client_id, "aud": audience, "iat": now, "exp": now + 240, "jti": uuid::Uuid::new_v4().to_string()});
        jsonwebtoken::encode(&header, &claims, &self.private).map_err(|error| Error::Token(error.to_string()))
    }
}

/// The public half of the key, as a server wants it registered.
pub fn jwks(auth: &Auth) -> Result<Value, Error> {
    Ok(json!({"keys": [Key::load(auth)?.public]}))
}

fn secret_header(value: &str) -> Result<HeaderValue, Error> {
    let mut header = HeaderValue::from_str(value)
        .map_err(|_| Error::Settings("the token has characters that a header cannot hold".into()))?;
    header.set_sensitive(true);
    Ok(header)
}

fn basic(user: &str, password: &str) -> Result<HeaderValue, Error> {
    secret_header(&format!("Basic {}", STANDARD.encode(format!("{user}:{password}"))))
}

impl Credentials {
    pub fn new(auth: &Auth) -> Result<Self, Error> {
        let missing = |what: &str| Error::Settings(format!("{} authentication needs {what}", auth.kind()));
        let secret = || {
            auth.secret
                .as_ref()
                .map(ExposeSecret::expose_secret)
                .ok_or_else(|| missing("`secret_file` or TOXGRADE_FHIR_SECRET (under [write], TOXGRADE_WRITE_SECRET)"))
        };
        let client_id = || auth.client_id.clone().ok_or_else(|| missing("`client_id` (--client-id)"));
        let granted = |proof| Ok(Self::Granted { client_id: client_id()?, proof, token: Box::default() });
        let escaped = |text: &str| url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        match auth.kind() {
            AuthKind::None => Ok(Self::Fixed(None)),
            AuthKind::Bearer => Ok(Self::Fixed(Some(secret_header(&format!("Bearer {}", secret()?))?))),
            AuthKind::Basic => {
                Ok(Self::Fixed(Some(basic(auth.username.as_ref().ok_or_else(|| missing("`username`"))?, secret()?)?)))
            }
            AuthKind::ClientSecret => granted(Proof::Secret(basic(&escaped(&client_id()?), &escaped(secret()?))?)),
            AuthKind::Smart => granted(Proof::Key(Box::new(Key::load(auth)?))),
        }
    }

    pub async fn header(&self, connection: &Connection, settings: &Settings) -> Result<Option<HeaderValue>, Error> {
        let (client_id, proof, token) = match self {
            Self::Fixed(header) => return Ok(header.clone()),
            Self::Granted { client_id, proof, token } => (client_id, proof, token),
        };
        let mut token = token.lock().await;
        if token.as_ref().is_none_or(|token| token.refresh_at <= Instant::now()) {
            let issuer = Issuer { connection, settings };
            let url = match token.as_ref().map(|token| &token.url).or(settings.auth.token_url.as_ref()) {
                Some(url) => url.clone(),
                None => issuer.discover().await?,
            };
            *token = Some(issuer.request_token(url, client_id, proof).await?);
        }
        Ok(token.as_ref().map(|token| token.header.clone()))
    }

    /// The server refused this header, so the next request gets a new token, unless another already has.
    pub async fn reject(&self, refused: Option<&HeaderValue>) {
        if let Self::Granted { token, .. } = self
            && let Some(token) = token.lock().await.as_mut().filter(|token| Some(&token.header) == refused)
        {
            token.refresh_at = Instant::now();
        }
    }
}

/// In the endpoint's own words, which tell a wrong key from a wrong clock.
fn refusal(status: reqwest::StatusCode, answer: &Value) -> Error {
    let mut text = format!("the token endpoint answered {status}");
    for words in ["error", "error_description"].iter().filter_map(|key| answer[key].as_str()) {
        text.extend(": ".chars().chain(printable(words).chars().take(200)));
    }
    Error::Token(text)
}

/// The token endpoint of a server.
struct Issuer<'a> {
    connection: &'a Connection,
    settings: &'a Settings,
}

impl Issuer<'_> {
    async fn exchange(
        &self,
        request: reqwest::RequestBuilder,
        what: &str,
    ) -> Result<(reqwest::StatusCode, Value), Error> {
        let request = request.header("accept", "application/json").timeout(self.settings.timeout.unsigned_abs());
        let unreachable = |error| Error::Unreachable {
            server: format!("{what} of {}", self.connection.name()),
            cause: Error::cause_of(error),
            sent: false,
        };
        let reply = self.connection.collect(request.send().await.map_err(unreachable)?, what.to_owned()).await?;
        Ok((reply.status, reply.json().unwrap_or_default()))
    }

    async fn discover(&self) -> Result<Url, Error> {
        let (status, configuration) = self
            .exchange(
                self.connection.http.get(self.connection.url(".well-known/smart-configuration")),
                "the SMART configuration",
            )
            .await?;
        let url = configuration["token_endpoint"].as_str().and_then(|url| self.connection.url("/").join(url).ok());
        url.ok_or_else(|| {
            Error::Token(format!(".well-known/smart-configuration ({status}) names no token endpoint; set `token_url`"))
        })
    }

    async fn request_token(&self, url: Url, client_id: &str, proof: &Proof) -> Result<Token, Error> {
        require_tls(&url, self.settings.allow_http)?;
        if let Some(scope) = &self.settings.auth.scope {
            return self.request_scope(url, client_id, proof, scope).await;
        }
        // Without the scope for entries the review screen cannot save them, but grading must go on.
        let entries = self.settings.auth.writes_observations.then(|| format!("{SCOPE} {ENTRIES_SCOPE}"));
        let mut scopes = Vec::new();
        for needed in entries.as_deref().into_iter().chain([SCOPE]) {
            let with = |count| [needed].iter().chain(&OPTIONAL_SCOPES[..count]).copied().collect::<Vec<_>>().join(" ");
            scopes.extend((0..=OPTIONAL_SCOPES.len()).rev().map(with));
        }
        for scope in scopes.iter().filter(|scope| *scope != SCOPE) {
            match self.request_scope(url.clone(), client_id, proof, scope).await {
                Err(Error::Token(answer)) if answer.contains("invalid_scope") => {}
                answer => return answer,
            }
        }
        self.request_scope(url, client_id, proof, SCOPE).await
    }

    async fn request_scope(&self, url: Url, client_id: &str, proof: &Proof, scope: &str) -> Result<Token, Error> {
        let mut form = vec![("grant_type", "client_credentials".to_owned()), ("scope", scope.to_owned())];
        let mut request = self.connection.http_for(&url, self.settings)?.post(url.clone());
        match proof {
            Proof::Secret(header) => request = request.header("authorization", header),
            Proof::Key(key) => form.extend([
                ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer".to_owned()),
                ("client_assertion", key.assertion(client_id, &url)?),
            ]),
        }
        let asked = Instant::now();
        let (status, answer) = self.exchange(request.form(&form), "the token endpoint").await?;
        let Some(token) = answer["access_token"].as_str().filter(|_| status.is_success()) else {
            return Err(refusal(status, &answer));
        };
        let seconds =
            answer["expires_in"].as_u64().or_else(|| answer["expires_in"].as_str()?.parse().ok()).unwrap_or(300);
        // Early, so that no request sets out with a token about to expire.
        let refresh_at = asked + Duration::from_secs(seconds.min(86_400)) * 3 / 4;
        Ok(Token { header: secret_header(&format!("Bearer {token}"))?, url, refresh_at })
    }
}

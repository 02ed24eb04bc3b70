//! OpenID Connect's code flow with PKCE, as a provider or an EHR has it.

use std::time::Duration;

use futures_util::future::BoxFuture;
use openidconnect::core::{
    CoreAuthDisplay, CoreAuthPrompt, CoreAuthenticationFlow, CoreErrorResponseType, CoreGenderClaim, CoreJsonWebKey,
    CoreJsonWebKeySet, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm, CoreRevocableToken,
    CoreRevocationErrorResponse, CoreTokenIntrospectionResponse, CoreTokenType,
};
use openidconnect::{
    AdditionalClaims, AsyncHttpClient, AuthUrl, AuthorizationCode, ClientId, ClientSecret, CsrfToken, EndpointNotSet,
    EndpointSet, ExtraTokenFields, HttpRequest, HttpResponse, IdTokenFields, IssuerUrl, JsonWebKeySetUrl, Nonce,
    PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RequestTokenError, Scope, StandardErrorResponse,
    StandardTokenResponse, TokenUrl,
};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use url::Url;

use super::refusal::Refusal;
use super::settings::ProviderSettings;
use super::visitor::derived;
use crate::fhir;

const TIMEOUT: Duration = Duration::from_secs(15);
const LARGEST_BODY: usize = 1 << 20;
/// None that a client's secret could sign.
const ALGORITHMS: [CoreJwsSigningAlgorithm; 6] = [
    CoreJwsSigningAlgorithm::RsaSsaPkcs1V15Sha256,
    CoreJwsSigningAlgorithm::RsaSsaPkcs1V15Sha384,
    CoreJwsSigningAlgorithm::RsaSsaPkcs1V15Sha512,
    CoreJwsSigningAlgorithm::RsaSsaPssSha256,
    CoreJwsSigningAlgorithm::EcdsaP256Sha256,
    CoreJwsSigningAlgorithm::EcdsaP384Sha384,
];

#[derive(Clone, Copy, Debug, PartialEq, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Way {
    Oidc,
    Smart,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
struct OtherClaims {
    #[serde(flatten)]
    claims: Map<String, Value>,
}

impl AdditionalClaims for OtherClaims {}

#[derive(Clone, Debug, Deserialize, Serialize)]
struct LaunchContext {
    patient: Option<String>,
}

impl ExtraTokenFields for LaunchContext {}

type Tokens = StandardTokenResponse<
    IdTokenFields<
        OtherClaims,
        LaunchContext,
        CoreGenderClaim,
        CoreJweContentEncryptionAlgorithm,
        CoreJwsSigningAlgorithm,
    >,
    CoreTokenType,
>;

type Client<Known = EndpointSet> = openidconnect::Client<
    OtherClaims,
    CoreAuthDisplay,
    CoreGenderClaim,
    CoreJweContentEncryptionAlgorithm,
    CoreJsonWebKey,
    CoreAuthPrompt,
    StandardErrorResponse<CoreErrorResponseType>,
    Tokens,
    CoreTokenIntrospectionResponse,
    CoreRevocableToken,
    CoreRevocationErrorResponse,
    Known,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    Known,
    EndpointNotSet,
>;

/// What OpenID's and SMART's configurations have in common.
#[derive(Deserialize)]
pub struct Configuration {
    issuer: IssuerUrl,
    authorization_endpoint: AuthUrl,
    token_endpoint: TokenUrl,
    jwks_uri: JsonWebKeySetUrl,
}

/// One try at signing in. Its values all derive from a secret that only that browser's cookie has.
pub struct Attempt {
    pub secret: String,
    pub way: Way,
}

impl Attempt {
    fn value(&self, purpose: &str) -> String {
        derived(&self.secret, &format!("{purpose} {:?}", self.way))
    }

    pub fn state(&self) -> String {
        self.value("state")
    }

    fn verifier(&self) -> PkceCodeVerifier {
        PkceCodeVerifier::new(self.value("verifier"))
    }
}

/// What a provider has vouched for.
pub struct Vouched {
    pub claims: Value,
    pub patient: Option<String>,
}

pub struct Provider {
    pub way: Way,
    pub issuer: String,
    pub client_id: String,
    pub settings: ProviderSettings,
    pub callback: String,
}

impl Provider {
    /// Where to send the browser. `launch` is the EHR's.
    pub async fn begin(&self, attempt: &Attempt, launch: Option<&str>) -> Result<Url, Refusal> {
        let client = self.client(self.configuration().await?, CoreJsonWebKeySet::default())?;
        let (state, nonce) = (CsrfToken::new(attempt.state()), Nonce::new(attempt.value("nonce")));
        let usual = if self.way == Way::Smart { "launch fhirUser" } else { "profile email" };
        let scopes = self.settings.scope.as_deref().unwrap_or(usual).split_whitespace().filter(|one| *one != "openid");
        let mut request = client
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, || nonce)
            .add_scopes(scopes.map(|scope| Scope::new(scope.to_owned())))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&attempt.verifier()));
        if let Some(launch) = launch {
            request = request.add_extra_param("launch", launch).add_extra_param("aud", &self.issuer);
        }
        Ok(request.url().0)
    }

    /// Trades the code for tokens, and checks the ID token. `answered_by` is the `iss` that came with the code.
    pub async fn finish(&self, attempt: &Attempt, code: &str, answered_by: &str) -> Result<Vouched, Refusal> {
        let configuration = self.configuration().await?;
        if !answered_by.is_empty() && answered_by != configuration.issuer.as_str() {
            return Err(Refusal::BadSignIn("the code is from another issuer".to_owned()));
        }
        let keys = self.get(configuration.jwks_uri.as_str()).await?;
        let client = self.client(configuration, keys)?;
        let exchange =
            client.exchange_code(AuthorizationCode::new(code.to_owned())).set_pkce_verifier(attempt.verifier());
        let tokens = exchange.request_async(self).await.map_err(|error| match error {
            RequestTokenError::Request(error) => Refusal::ProviderDown(error.to_string()),
            RequestTokenError::ServerResponse(answer) => {
                Refusal::BadSignIn(format!("the provider answered {}", answer.error()))
            }
            _ => Refusal::BadSignIn("the provider's tokens cannot be read".to_owned()),
        })?;
        let token =
            tokens.extra_fields().id_token().ok_or_else(|| Refusal::BadSignIn("there is no ID token".to_owned()))?;
        let verifier = client.id_token_verifier().set_allowed_algs(ALGORITHMS);
        let claims = token.claims(&verifier, &Nonce::new(attempt.value("nonce")));
        let claims = claims.map_err(|error| Refusal::BadSignIn(format!("the ID token does not hold: {error}")))?;
        Ok(Vouched { claims: json!(claims), patient: tokens.extra_fields().extra_fields().patient.clone() })
    }

    /// It is read for each sign-in, so that a new key is known at once.
    pub async fn configuration(&self) -> Result<Configuration, Refusal> {
        let name = if self.way == Way::Smart { "smart-configuration" } else { "openid-configuration" };
        let configuration: Configuration =
            self.get(&format!("{}/.well-known/{name}", self.issuer.trim_end_matches('/'))).await?;
        if self.way == Way::Oidc && configuration.issuer.as_str() != self.issuer {
            return Err(Refusal::ProviderDown(format!(
                "it calls itself {}, not {}",
                configuration.issuer.as_str(),
                self.issuer
            )));
        }
        fhir::require_tls(configuration.authorization_endpoint.url(), false).map_err(down)?;
        Ok(configuration)
    }

    fn client(&self, configuration: Configuration, keys: CoreJsonWebKeySet) -> Result<Client, Refusal> {
        let client = Client::<EndpointNotSet>::new(ClientId::new(self.client_id.clone()), configuration.issuer, keys)
            .set_auth_uri(configuration.authorization_endpoint)
            .set_token_uri(configuration.token_endpoint)
            .set_redirect_uri(RedirectUrl::new(self.callback.clone()).map_err(down)?);
        Ok(match &self.settings.secret {
            Some(secret) => client.set_client_secret(ClientSecret::new(secret.expose_secret().to_owned())),
            None => client,
        })
    }

    async fn get<T: serde::de::DeserializeOwned>(&self, url: &str) -> Result<T, Refusal> {
        let request =
            axum::http::Request::get(url).header("accept", "application/json").body(Vec::new()).map_err(down)?;
        let response = self.send(request).await.map_err(down)?;
        if !response.status().is_success() {
            return Err(down(format!("{url} answered {}", response.status())));
        }
        serde_json::from_slice(response.body()).map_err(|error| down(format!("{url}: {error}")))
    }

    /// It follows no redirect, and speaks plain HTTP only on loopback.
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, fhir::Error> {
        let failed = |error| fhir::Error::Unreachable {
            server: self.issuer.clone(),
            cause: fhir::Error::cause_of(error),
            sent: true,
        };
        let request = reqwest::Request::try_from(request).map_err(failed)?;
        let http = fhir::http_client(request.url(), self.settings.ca_file.as_deref(), false)?;
        let mut response = http.timeout(TIMEOUT).build().map_err(failed)?.execute(request).await.map_err(failed)?;
        let mut answer = HttpResponse::default();
        (*answer.status_mut(), *answer.headers_mut()) = (response.status(), response.headers().clone());
        while let Some(chunk) = response.chunk().await.map_err(failed)?.filter(|_| answer.body().len() < LARGEST_BODY) {
            answer.body_mut().extend_from_slice(&chunk);
        }
        Ok(answer)
    }
}

fn down(cause: impl ToString) -> Refusal {
    Refusal::ProviderDown(cause.to_string())
}

impl<'c> AsyncHttpClient<'c> for Provider {
    type Error = fhir::Error;
    type Future = BoxFuture<'c, Result<HttpResponse, fhir::Error>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(self.send(request))
    }
}

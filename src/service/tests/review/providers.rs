//! Signing in by OpenID Connect and by a SMART launch, against a provider whose tokens a test can spoil.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use axum::Json;
use axum::routing::{get, post};
use base64::Engine;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use sha2::Digest;

use super::*;

fn new_key() -> EncodingKey {
    let key = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &aws_lc_rs::rand::SystemRandom::new());
    EncodingKey::from_ec_der(key.unwrap().as_ref())
}

struct Hospital {
    rig: Rig,
    running: Running,
    issuer: String,
    key: EncodingKey,
    /// The challenge that the next request for tokens must meet, and the answer to it.
    next: Arc<Mutex<(String, Value)>>,
    _provider: AbortOnDropHandle<std::io::Result<()>>,
}

/// What a test can spoil.
struct Grant {
    claims: Value,
    key: EncodingKey,
    algorithm: Algorithm,
    state: String,
    patient: Value,
}

type Spoil<'s> = &'s dyn Fn(&mut Grant);

impl Hospital {
    async fn new() -> Self {
        let (key, next) = (new_key(), Arc::new(Mutex::new((String::new(), Value::Null))));
        let (keys, answer) = (json!({"keys": [Jwk::from_encoding_key(&key, Algorithm::ES256).unwrap()]}), next.clone());
        let configuration = async |headers: axum::http::HeaderMap| {
            let own = |path| format!("http://{}{path}", headers["host"].to_str().unwrap());
            Json(
                json!({"issuer": own(""), "authorization_endpoint": own("/auth"), "token_endpoint": own("/token"), "jwks_uri": own("/keys")}),
            )
        };
        let tokens = async move |form: String| {
            let form: BTreeMap<_, _> = url::form_urlencoded::parse(form.as_bytes()).into_owned().collect();
            let challenge =
                base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(sha2::Sha256::digest(&form["code_verifier"]));
            let (expected, tokens) = answer.lock().unwrap().clone();
            assert_eq!(challenge, expected);
            Json(tokens)
        };
        let router = axum::Router::new().route("/.well-known/{name}", get(configuration)).route("/token", post(tokens));
        let (url, provider) = mock(router.route("/keys", get(async move || Json(keys)))).await;
        let (mut rig, issuer) = (Rig::reviewed().await, url.as_str().trim_end_matches('/').to_owned());
        for settings in [&mut rig.config.review.oidc, &mut rig.config.review.smart] {
            (settings.issuer, settings.client_id) = (Some(issuer.clone()), Some("screen".to_owned()));
            (settings.role_claim, settings.viewers) =
                (Some("realm.roles".to_owned()), vec!["listed@ward.invalid".to_owned()]);
            settings.secret = Some("a secret of the client's, long enough".into());
        }
        rig.put(platelets("pa", 20, 2));
        rig.put(of("b", platelets("pb", 20, 2)));
        Self { running: rig.serve().await, rig, issuer, key, next, _provider: provider }
    }

    /// Begins at a door, and returns the browser with the screen's last answer.
    async fn sign_in(&self, door: &str, spoil: impl FnOnce(&mut Grant)) -> (Browser, Page) {
        let browser = Browser::stranger(&self.running).await;
        let sent_to: url::Url = browser.get(door).await.location().parse().unwrap();
        let asked: BTreeMap<_, _> = sent_to.query_pairs().into_owned().collect();
        assert_eq!(
            [&asked["code_challenge_method"], &asked["redirect_uri"]],
            ["S256", &format!("{}/callback", browser.url)]
        );
        let now = Timestamp::now().as_second();
        let claims = json!({
            "iss": self.issuer, "aud": "screen", "sub": "u1", "iat": now, "exp": now + 600, "nonce": asked["nonce"],
            "name": "Signed In", "fhirUser": "Practitioner/u1", "realm": {"roles": ["staff", "reviewer"]},
        });
        let (key, state) = (self.key.clone(), asked["state"].clone());
        let mut grant = Grant { claims, key, algorithm: Algorithm::ES256, state, patient: json!("a") };
        spoil(&mut grant);
        let token = jsonwebtoken::encode(&Header::new(grant.algorithm), &grant.claims, &grant.key).unwrap();
        let tokens = json!({"access_token": "x", "token_type": "Bearer", "id_token": token, "patient": grant.patient});
        *self.next.lock().unwrap() = (asked["code_challenge"].clone(), tokens);
        let page = browser.get(&format!("/callback?code=c&state={}", grant.state)).await;
        (browser, page)
    }

    fn launch(&self) -> String {
        format!("/launch?launch=xyz&iss={}", self.issuer)
    }
}

#[tokio::test]
async fn a_token_that_is_wrong_in_any_way_signs_nobody_in() {
    let hospital = Hospital::new().await;
    let anothers_state = Browser::stranger(&hospital.running).await.get("/sign-in").await.location().to_owned();
    let anothers_state = anothers_state.split("state=").nth(1).unwrap().split('&').next().unwrap();
    let faults: [(&str, Spoil, u16); 13] = [
        ("issuer", &|grant| grant.claims["iss"] = json!("https://elsewhere.invalid"), 401),
        ("audience", &|grant| grant.claims["aud"] = json!("another client"), 401),
        ("signature", &|grant| grant.key = new_key(), 401),
        (
            "signed by the secret",
            &|grant| {
                (grant.key, grant.algorithm) =
                    (EncodingKey::from_secret(b"a secret of the client's, long enough").unwrap(), Algorithm::HS256)
            },
            401,
        ),
        ("nonce", &|grant| grant.claims["nonce"] = json!("another"), 401),
        ("no nonce", &|grant| grant.claims["nonce"] = Value::Null, 401),
        ("expired", &|grant| grant.claims["exp"] = json!(Timestamp::now().as_second() - 60), 401),
        ("state", &|grant| grant.state = anothers_state.to_owned(), 401),
        ("no state", &|grant| grant.state.clear(), 401),
        ("no role", &|grant| grant.claims["realm"] = json!({"roles": ["staff", "reviewers"]}), 403),
        ("a patient", &|grant| grant.claims["fhirUser"] = json!("Patient/a"), 403),
        (
            "a relative",
            &|grant| grant.claims["fhirUser"] = json!("https://ehr.invalid/r4/RelatedPerson/7/_history/2"),
            403,
        ),
        (
            "an unverified address",
            &|grant| (grant.claims["realm"], grant.claims["email"]) = (Value::Null, json!("listed@ward.invalid")),
            403,
        ),
    ];
    for door in ["/sign-in", &hospital.launch()] {
        for (fault, spoil, status) in faults {
            let (browser, page) = hospital.sign_in(door, spoil).await;
            assert_eq!([page.status, browser.get("/patients/a").await.status], [status, 401], "{fault} at {door}");
        }
        assert_eq!(hospital.sign_in(door, |_| {}).await.0.get("/patients/a").await.status, 200);
    }
    assert_eq!(hospital.rig.audit("signed-in").len(), 2);
    let refusals = hospital.rig.audit("refused");
    assert!(
        refusals
            .iter()
            .any(|line| line["reason"] == "not-a-clinician" && line["user"] == format!("{}|u1", hospital.issuer))
    );
}

#[tokio::test]
async fn a_role_comes_from_a_claim_or_a_list_and_the_person_goes_where_they_were_going() {
    let hospital = Hospital::new().await;
    let (reviewer, page) = hospital.sign_in("/sign-in?next=/patients/b", |_| {}).await;
    assert_eq!(page.location(), "/review/patients/b");
    reviewer.work("/patients/b", "/acknowledge", &[]).await;
    let provenances = hospital.rig.sandbox.all("Provenance");
    let theirs = provenances.iter().map(|one| &one["agent"][0]["who"]).find(|who| who["display"] == "Signed In");
    assert_eq!(theirs.unwrap()["reference"], "Practitioner/u1");

    let listed = |grant: &mut Grant| {
        (grant.claims["realm"], grant.claims["email"]) = (Value::Null, json!("Listed@ward.invalid"));
        grant.claims["email_verified"] = json!(true);
    };
    let (viewer, page) = hospital.sign_in("/sign-in?next=//elsewhere.invalid", listed).await;
    assert_eq!(page.location(), "/review");
    assert_eq!([viewer.get("").await.status, viewer.get("/patients/a/symptoms").await.status], [200, 403]);
}

#[tokio::test]
async fn a_launch_opens_its_patient_and_no_other() {
    let hospital = Hospital::new().await;
    let stranger = Browser::stranger(&hospital.running).await;
    assert_eq!(stranger.get("/launch?launch=xyz&iss=https://elsewhere.invalid").await.status, 403);
    assert!(stranger.get(&hospital.launch()).await.location().contains("&launch=xyz&aud=http"));
    assert_eq!(hospital.sign_in(&hospital.launch(), |grant| grant.patient = Value::Null).await.1.status, 403);

    let (browser, page) = hospital.sign_in(&hospital.launch(), |_| {}).await;
    assert_eq!([page.location(), browser.get("").await.location()], ["/review/patients/a"; 2]);
    assert_eq!(browser.get("/ae.csv").await.status, 403);
    let anothers = hospital.sign_in("/sign-in", |_| {}).await.0.get("/patients/b").await.events().remove(0);
    let (event, before) = (anothers.split('/').nth(1).unwrap(), hospital.rig.versions());
    let confirm = browser.get("/patients/a").await.form("/confirm");
    for (method, path) in
        crate::service::review::Route::all().map(|route| route.address()).filter(|(_, path)| path.contains("{patient}"))
    {
        for other in ["b", "nobody"] {
            let path = path["/review".len()..].replace("{patient}", other).replace("{event}", event);
            assert_eq!(browser.send(method.clone(), &path, &confirm.1, &[]).await.status, 403, "{path}");
        }
    }
    assert_eq!(browser.submit(&confirm, &[("event", &anothers)]).await.status, 403);
    assert_eq!(browser.submit(&confirm, &[("event", &anothers.replacen("b/", "a/", 1))]).await.status, 404);
    assert_eq!(browser.get(&format!("/patients/a/events/{event}")).await.status, 404);
    assert_eq!(hospital.rig.versions(), before);
}

#[tokio::test]
async fn of_two_cookies_of_one_name_the_newest_sign_in_counts_and_ends_the_other() {
    let rig = Rig::reviewed().await;
    let (running, first) = rig.open().await;
    let second = Browser::of(&running, "Second Reviewer", Role::Reviewer).await;
    let secret = |browser: &Browser| browser.cookies.lock().unwrap()["toxgrade"].clone();
    let shared = Browser::stranger(&running).await;
    let keep = |both: [&str; 2]| shared.cookies.lock().unwrap().insert("toxgrade".to_owned(), both.join("; toxgrade="));
    keep(["ended", &secret(&second)]);
    assert!(shared.get("").await.html.contains("Second Reviewer"));
    keep([&secret(&first), &secret(&second)]);
    shared.work("", "/sign-out", &[]).await;
    assert_eq!([first.get("").await.status, second.get("").await.status], [401; 2]);
}

#[tokio::test]
async fn a_check_tries_each_provider() {
    let mut hospital = Hospital::new().await;
    hospital.rig.config.review.oidc.issuer = Some(format!("{}/", hospital.issuer));
    let findings = format!("{:?}", crate::service::probe(&hospital.rig.config, &hospital.rig.site).await);
    for words in ["Fails(\"nobody can sign in at", "it calls itself", "Works(\"people can be sent to sign in at"] {
        assert!(findings.contains(words), "{findings}");
    }
}

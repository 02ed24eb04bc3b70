//! Whom the screen turns away.

use super::*;
use crate::service::review::Route;

/// Each route that needs a sign-in, as its method and a path to patient `a`.
fn guarded_routes() -> Vec<(Method, String)> {
    let routes = Route::all().filter(|route| !matches!(route, Route::Door(_))).map(Route::address);
    let routes: Vec<_> = routes
        .map(|(method, path)| (method, path["/review".len()..].replace("{patient}", "a").replace("{event}", "x")))
        .collect();
    assert!(routes.len() >= 15);
    routes
}

async fn ward() -> (Rig, Running, Browser) {
    let rig = Rig::reviewed().await;
    rig.put(platelets("p", 20, 2));
    let (running, browser) = rig.open().await;
    (rig, running, browser)
}

#[tokio::test]
async fn it_is_off_unless_asked_for() {
    let rig = Rig::new().await;
    let running = rig.serve().await;
    assert_eq!(running.get("/review").await.0, 404);
    assert_eq!(login_link(&running.service.store, "A", Role::Viewer).await.unwrap(), None);
}

#[tokio::test]
async fn no_route_answers_without_a_sign_in() {
    let (_rig, running, reviewer) = ward().await;
    let (stranger, token) = (Browser::stranger(&running).await, reviewer.get("").await.form("/sign-out").1);
    for cookie in [None, Some("made-up")] {
        stranger.cookies.lock().unwrap().extend(cookie.map(|value| ("toxgrade".to_owned(), value.to_owned())));
        for (method, path) in guarded_routes() {
            let page = stranger.send(method, &path, &token, &[]).await;
            assert_eq!(page.status, 401, "{path}");
            assert!(!page.html.contains("Sample") && !page.html.contains("Platelet"), "{path}");
        }
    }
    for route in Route::all().filter(|route| matches!(route, Route::Door(_))) {
        let page = stranger.get(&route.address().1["/review".len()..].replace("{secret}", "x")).await;
        assert!(matches!(page.status, 401 | 403) && !page.headers.contains_key("set-cookie"), "{route:?}");
    }
}

#[tokio::test]
async fn a_post_needs_a_reviewer_and_that_sign_ins_token() {
    let (rig, running, reviewer) = ward().await;
    let (viewer, before) = (Browser::of(&running, "Viewer", Role::Viewer).await, rig.versions());
    let (page, (_, acknowledgement)) = (viewer.get("/patients/a").await, reviewer.get("").await.form("/acknowledge"));
    assert!(page.text("flags").contains("Platelet count decreased") && page.forms("/acknowledge").is_empty());
    let without_token: Form = acknowledgement.into_iter().filter(|(name, _)| name != "token").collect();
    let as_viewer = [without_token.clone(), page.form("/sign-out").1].concat();
    for (_, path) in guarded_routes().into_iter().filter(|(method, _)| method == Method::POST) {
        for form in [&without_token, &as_viewer] {
            assert_eq!(reviewer.send(Method::POST, &path, form, &[]).await.status, 403, "{path}");
        }
        if path != "/sign-out" {
            assert_eq!(viewer.send(Method::POST, &path, &as_viewer, &[]).await.status, 403, "{path}");
        }
    }
    assert_eq!(rig.versions(), before);
    let refusals: std::collections::BTreeSet<_> =
        rig.audit("refused").iter().map(|line| format!("{} {}", line["name"], line["reason"])).collect();
    assert_eq!(Vec::from_iter(refusals), [r#""First Reviewer" "bad-token""#, r#""Viewer" "only-views""#]);
}

#[tokio::test]
async fn a_link_works_once_and_for_ten_minutes() {
    let (rig, running, _) = ward().await;
    let (browser, store) = (Browser::stranger(&running).await, &running.service.store);
    let link = async || login_link(store, "A", Role::Reviewer).await.unwrap().unwrap().replace(&browser.url, "");
    let (first, second, third) = (link().await, link().await, link().await);
    // Nor is a link's secret a sign-in.
    browser.cookies.lock().unwrap().insert("toxgrade".to_owned(), first.replace("/link/", ""));
    assert_eq!(browser.get("").await.status, 401);
    browser.send(Method::HEAD, &first, &Form::new(), &[]).await;
    assert_eq!([browser.get(&first).await.status, browser.get(&first).await.status], [303, 401]);
    rig.clock.step(SignedDuration::from_mins(9));
    assert_eq!(browser.get(&second).await.status, 303);
    rig.clock.step(SignedDuration::from_secs(61));
    assert_eq!(browser.get(&third).await.status, 401);
}

#[tokio::test]
async fn a_sign_in_ends_at_sign_out_and_when_only_the_script_is_there() {
    let (rig, running, browser) = ward().await;
    let refresh = async |more: &[_]| {
        browser.send(Method::GET, "", &Form::new(), &[&[("x-refresh", "none")], more].concat()).await.status
    };
    for (more, status) in [(&[("x-active", "1")][..], 200), (&[], 200), (&[], 401)] {
        rig.clock.step(SignedDuration::from_mins(20));
        assert_eq!(refresh(more).await, status);
    }
    let busy = Browser::of(&running, "Busy", Role::Viewer).await;
    for minutes in (25..=750).step_by(25) {
        rig.clock.step(SignedDuration::from_mins(25));
        assert_eq!(busy.get("").await.status, if minutes < 12 * 60 { 200 } else { 401 });
    }
    let leaving = Browser::of(&running, "Leaving", Role::Viewer).await;
    let cookies = leaving.cookies.lock().unwrap().clone();
    leaving.work("", "/sign-out", &[]).await;
    *leaving.cookies.lock().unwrap() = cookies;
    assert_eq!(leaving.get("").await.status, 401);
}

#[tokio::test]
async fn no_redirect_leads_off_the_site() {
    let (_rig, running, browser) = ward().await;
    let elsewhere = [
        "https://elsewhere.invalid",
        "//elsewhere.invalid",
        "/\\elsewhere.invalid",
        "/patients/../../x",
        "@elsewhere.invalid",
        "/patients/a\r\nx: y",
    ];
    for target in elsewhere {
        let (action, mut form) = browser.get("/patients/a").await.form("/confirm");
        form.retain(|(name, _)| name != "back");
        let unsaved = browser.submit(&(action, form), &[("back", target)]).await;
        assert!(unescaped(unsaved.body()).contains("href=\"/review\">Go back"), "{}", unsaved.body());
        let link =
            login_link(&running.service.store, "A", Role::Reviewer).await.unwrap().unwrap().replace(&browser.url, "");
        let next: String = url::form_urlencoded::byte_serialize(target.as_bytes()).collect();
        assert_eq!(browser.get(&format!("{link}?next={next}")).await.location(), "/review");
    }
    let (action, mut form) = browser.get("/patients/a").await.form("/acknowledge");
    form.retain(|(name, _)| name != "back");
    assert_eq!(
        browser.submit(&(action, form), &[("back", elsewhere[1])]).await.location(),
        "/review?done=acknowledged&for=a"
    );
}

#[tokio::test]
async fn pages_are_guarded_and_no_patients_name_is_kept() {
    let (rig, running, browser) = ward().await;
    for path in ["", "/patients/a", "/patients/a/sheet", "/patients/a/symptoms", &browser.event().await] {
        let page = browser.get(path).await;
        let policy = page.headers["content-security-policy"].to_str().unwrap();
        assert!(
            page.html.contains("Ann Sample") && page.html.contains("WARD77A") && !page.html.contains("???"),
            "{path}"
        );
        assert!(policy.starts_with("default-src 'none'") && policy.ends_with("frame-ancestors 'none'"));
        assert_eq!(page.headers["cache-control"], "no-store");
    }
    browser.work("", "/acknowledge", &[]).await;
    let link = login_link(&running.service.store, "A", Role::Viewer).await.unwrap().unwrap();
    let cookie = browser.get(&link.replace(&browser.url, "")).await.headers["set-cookie"].to_str().unwrap().to_owned();
    assert!(cookie.contains("HttpOnly") && cookie.contains("SameSite=Lax"), "{cookie}");

    let secrets = [browser.cookies.lock().unwrap()["toxgrade"].clone(), link.rsplit('/').next().unwrap().to_owned()];
    for file in rig.folder.path().read_dir().unwrap() {
        let text = String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap()).into_owned();
        assert!(["Sample", "WARD77A", &secrets[0], &secrets[1]].iter().all(|private| !text.contains(private)));
    }
    let views = rig.audit("viewed");
    assert!(
        views
            .iter()
            .any(|line| line["name"] == "First Reviewer" && line["patient"] == "Patient/a" && line["page"] == "sheet")
    );
    assert_eq!(rig.audit("signed-in")[0]["user"], "link|First Reviewer");
}

#[tokio::test]
async fn beyond_loopback_it_needs_https() {
    let mut rig = Rig::reviewed().await;
    let refusal = async |rig: &Rig| rig.start().await.err().unwrap().to_string();
    rig.config.service.listen = "0.0.0.0:0".parse().unwrap();
    assert!(refusal(&rig).await.contains("needs HTTPS"));
    rig.config.service.listen = "127.0.0.1:0".parse().unwrap();
    (rig.config.fhir.allow_http, rig.config.review.url) = (true, "http://ward.invalid".parse().ok());
    assert!(refusal(&rig).await.contains("needs HTTPS"));

    // Behind a proxy that adds a prefix.
    rig.config.review.url = "https://ward.invalid/tox/".parse().ok();
    let running = rig.serve().await;
    let link = login_link(&running.service.store, "A", Role::Viewer).await.unwrap().unwrap();
    let url = running.service.subscriber.endpoint().unwrap().url.replace("/notify", "/review");
    let page = Browser { url, cookies: Mutex::default() }
        .get(link.strip_prefix("https://ward.invalid/tox/review").unwrap())
        .await;
    let cookie = page.headers["set-cookie"].to_str().unwrap();
    assert!(
        page.location() == "/tox/review" && cookie.contains("Secure") && cookie.contains("Path=/tox/review"),
        "{page:?}"
    );
}

#[tokio::test]
async fn markup_in_names_and_comments_stays_text() {
    let rig = Rig::reviewed().await;
    rig.put(
        json!({"resourceType": "Patient", "id": "a", "name": [{"text": MARKUP}], "identifier": [{"value": MARKUP}]}),
    );
    rig.put(platelets("p", 20, 2));
    rig.put(potassium("k", "4.0", 1));
    let running = rig.serve().await;
    let browser = Browser::of(&running, MARKUP, Role::Reviewer).await;
    let event = browser.event().await;
    browser.work("", "/acknowledge", &[("comment", MARKUP)]).await;
    browser.work(&event, &event, &[("verdict", "3"), ("reason", MARKUP)]).await;
    browser.work("/patients/a", "/spurious", &[("reason", MARKUP)]).await;
    running.idle().await;
    let search: String = url::form_urlencoded::byte_serialize(MARKUP.as_bytes()).collect();
    let mut pages = vec![
        browser
            .submit(
                &browser.get("/patients/a/symptoms").await.form("/symptoms"),
                &[("add", MARKUP), ("comment", MARKUP)],
            )
            .await,
    ];
    for path in [
        "",
        &format!("?q={search}&regimen={search}"),
        "/patients/a",
        &format!("/patients/a?of={search}"),
        "/patients/a/sheet",
        &event,
    ] {
        pages.push(browser.get(path).await);
    }
    for page in pages {
        assert!(!page.html.contains("<img") && page.html.contains("&lt;img src=x"), "{}", page.text(""));
    }
    assert!(browser.get("").await.text("heeded").contains(&format!(": {MARKUP}")));
}

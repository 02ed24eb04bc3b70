//! The review screen, worked over HTTP as a browser without script would.

mod attention;
mod entries;
mod guards;
mod judging;
mod providers;

use super::*;
use crate::service::{Role, login_link};

const MARKUP: &str = "<img src=x onerror=alert(1)>\"'</textarea>";

type Form = Vec<(String, String)>;

/// It keeps cookies, and follows no redirect.
struct Browser {
    /// The screen's address.
    url: String,
    cookies: Mutex<BTreeMap<String, String>>,
}

#[derive(Debug)]
struct Page {
    status: u16,
    headers: axum::http::HeaderMap,
    html: String,
}

impl Browser {
    async fn stranger(running: &Running) -> Self {
        Self { url: running.setting("review url").await.unwrap(), cookies: Mutex::default() }
    }

    async fn of(running: &Running, name: &str, role: Role) -> Self {
        let browser = Self::stranger(running).await;
        let link = login_link(&running.service.store, name, role).await.unwrap().unwrap();
        assert_eq!(browser.get(link.strip_prefix(&browser.url).unwrap()).await.location(), "/review");
        browser
    }

    async fn send(&self, method: Method, path: &str, form: &Form, headers: &[(&str, &str)]) -> Page {
        let client =
            reqwest::Client::builder().no_proxy().tls_certs_only([]).redirect(reqwest::redirect::Policy::none());
        let cookies: Vec<_> =
            self.cookies.lock().unwrap().iter().map(|(name, value)| format!("{name}={value}")).collect();
        let request =
            client.build().unwrap().request(method, format!("{}{path}", self.url)).header("cookie", cookies.join("; "));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let response = if form.is_empty() { request } else { request.form(form) }.send().await.unwrap();
        for line in response.headers().get_all("set-cookie") {
            let (name, value) = line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.lock().unwrap().insert(name.to_owned(), value.to_owned());
        }
        Page {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            html: response.text().await.unwrap(),
        }
    }

    async fn get(&self, path: &str) -> Page {
        self.send(Method::GET, path, &Form::new(), &[]).await
    }

    /// Sends a form as a page had it, with more fields.
    async fn submit(&self, (action, hidden): &(String, Form), more: &[(&str, &str)]) -> Page {
        let more = more.iter().map(|(name, value)| (name.to_string(), value.to_string()));
        self.send(Method::POST, action, &hidden.iter().cloned().chain(more).collect(), &[]).await
    }

    /// Opens a page, and sends its first form whose action ends so. That must be saved.
    async fn work(&self, page: &str, action: &str, more: &[(&str, &str)]) {
        let answer = self.submit(&self.get(page).await.form(action), more).await;
        assert_eq!(answer.status, 303, "{}", answer.text(""));
    }

    /// The path of the page of the first event that patient `a`'s page lists.
    async fn event(&self) -> String {
        let html = self.get("/patients/a").await.html;
        let id = html.split_once("/events/").unwrap().1.split('"').next().unwrap();
        format!("/patients/a/events/{id}")
    }
}

fn unescaped(html: &str) -> String {
    let entities = [("&#x2f;", "/"), ("&#x27;", "'"), ("&quot;", "\""), ("&lt;", "<"), ("&gt;", ">"), ("&amp;", "&")];
    entities.iter().fold(html.to_owned(), |text, (entity, letter)| text.replace(entity, letter))
}

fn attribute(tag: &str, name: &str) -> Option<String> {
    Some(unescaped(tag.split('>').next()?.split_once(&format!(" {name}=\""))?.1.split('"').next()?))
}

impl Page {
    fn location(&self) -> &str {
        self.headers.get("location").map_or("", |location| location.to_str().unwrap())
    }

    fn body(&self) -> &str {
        self.html.split_once("<main>").map_or(&self.html, |(_, main)| main)
    }

    /// The words of the section with an id, or of the whole page.
    fn text(&self, id: &str) -> String {
        let section = self
            .body()
            .split_once(&format!("<section id=\"{id}\">"))
            .map(|(_, rest)| rest.split("</section>").next().unwrap());
        let html = if id.is_empty() { self.body() } else { section.unwrap_or_default() };
        let words = html.split('<').map(|part| part.split_once('>').map_or(part, |(_, text)| text));
        unescaped(&words.collect::<Vec<_>>().join(" ").split_whitespace().collect::<Vec<_>>().join(" "))
    }

    /// Each form whose action ends so: that action, and the fields that it would send as it stands.
    fn forms(&self, end: &str) -> Vec<(String, Form)> {
        let read = |form: &str| {
            let action = attribute(form, "action").filter(|action| action.ends_with(end))?;
            let inputs = form.split("</form>").next()?.split("<input").skip(1);
            let sent = inputs.filter(|input| {
                input.starts_with(" type=\"hidden\"") || input.split('>').next().unwrap().contains(" checked")
            });
            let fields = sent.filter_map(|input| attribute(input, "name").zip(attribute(input, "value")));
            Some((action.strip_prefix("/review")?.to_owned(), fields.collect()))
        };
        self.html.split("<form").skip(1).filter_map(read).collect()
    }

    #[track_caller]
    fn form(&self, end: &str) -> (String, Form) {
        self.forms(end).into_iter().next().unwrap_or_else(|| panic!("no form to {end} in {}", self.text("")))
    }

    /// The values of the boxes by which events are chosen.
    fn events(&self) -> Vec<String> {
        let boxes = self.body().split("<input").filter(|input| attribute(input, "name").as_deref() == Some("event"));
        boxes.filter_map(|input| attribute(input, "value")).collect()
    }
}

impl Rig {
    async fn reviewed() -> Self {
        Self::reviewed_with(Dialect::default()).await
    }

    /// With the screen, and the patients' names.
    async fn reviewed_with(dialect: Dialect) -> Self {
        let mut rig = Self::with(dialect).await;
        rig.config.review.enabled = true;
        for (id, name) in [("a", "Ann Sample"), ("b", "Ben Example"), ("c", "Cy Specimen")] {
            let number = json!([{"system": "urn:ward", "value": format!("WARD77{}", id.to_uppercase())}]);
            rig.put(json!({"resourceType": "Patient", "id": id, "name": [{"text": name}], "identifier": number}));
        }
        rig
    }

    /// A service that has caught up, and a reviewer who is signed in to it.
    async fn open(&self) -> (Running, Browser) {
        let running = self.serve().await;
        let browser = Browser::of(&running, "First Reviewer", Role::Reviewer).await;
        (running, browser)
    }

    /// The same again, after the store has been lost.
    async fn reopen(&self, running: Running) -> (Running, Browser) {
        running.kill().await;
        self.forget_the_store();
        self.open().await
    }

    /// Returns once the service has done all that a result calls for.
    async fn feed(&self, running: &Running, resource: Value) {
        self.put(resource);
        becomes(|| self.sandbox.is_notifying(), false).await;
        running.idle().await;
    }
}

impl Running {
    async fn idle(&self) {
        self.service.caught_up(&self.stop, drop).await.unwrap();
    }
}

/// Patient `a`'s, with a range of 3.5 to 5.1.
fn potassium(id: &str, value: &str, hours: i64) -> Value {
    let mut one = result(id, "a", "2823-3", 0, "mmol/L", hours);
    one["valueQuantity"]["value"] = value.parse().unwrap();
    one["referenceRange"] = json!([{"text": "3.5-5.1"}]);
    one
}

use std::time::Duration;

use reqwest::StatusCode;

/// What goes wrong with a server. The messages hold no patient data and no secret, so they can be logged.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Our own settings cannot work.
    #[error("{0}")]
    Settings(String),
    #[error("cannot reach {server}: {cause}")]
    Unreachable {
        server: String,
        cause: String,
        /// The request may have been carried out all the same.
        sent: bool,
    },
    #[error("the server answered {status} to {request}")]
    Refused {
        request: String,
        status: StatusCode,
        retry_after: Option<Duration>,
        /// In the server's words, which may quote a patient's data.
        diagnostics: String,
    },
    #[error("the server's answer to {request} cannot be used: {cause}")]
    Unusable { request: String, cause: String },
    #[error("the server carried out only a part of a transaction")]
    RanAsBatch,
    #[error("no access token: {0}")]
    Token(String),
}

impl Error {
    pub fn status(&self) -> Option<u16> {
        if let Self::Refused { status, .. } = self { Some(status.as_u16()) } else { None }
    }

    /// The server understood and declined, so asking the same again will not help.
    pub fn is_declined(&self) -> bool {
        self.status().is_some_and(|status| matches!(status, 400..=499 | 501) && !matches!(status, 401 | 408 | 429))
    }

    pub fn retry_after(&self) -> Option<Duration> {
        if let Self::Refused { retry_after, .. } = self { *retry_after } else { None }
    }

    /// The message with the server's own words.
    pub fn in_full(&self) -> String {
        match self {
            Self::Refused { diagnostics, .. } if !diagnostics.is_empty() => format!("{self}: {diagnostics}"),
            _ => self.to_string(),
        }
    }

    /// The innermost cause, which is the telling one, and never the URL.
    pub fn cause_of(error: reqwest::Error) -> String {
        if error.is_timeout() {
            return "timed out".to_owned();
        }
        let error = error.without_url();
        let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
        causes.last().map(ToString::to_string).unwrap_or_default()
    }
}

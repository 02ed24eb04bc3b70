//! Why a request gets no page.

use axum::http::StatusCode;

use crate::service;

#[derive(Debug, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Refusal {
    NotSignedIn,
    /// Used, expired or made up.
    BadLink,
    /// A launch by an EHR that is not configured, or that named no patient.
    BadLaunch,
    /// The provider's answer does not hold, for this cause.
    BadSignIn(String),
    ProviderDown(String),
    NoRole,
    NotAClinician,
    OnlyViews,
    BadToken,
    OtherPatient,
    NotFound,
    Unreadable,
    /// The store, or we ourselves.
    Failed(service::Error),
}

impl Refusal {
    pub fn name(&self) -> &'static str {
        self.into()
    }

    pub fn status(&self) -> StatusCode {
        match self {
            Self::NotSignedIn | Self::BadLink | Self::BadSignIn(_) => StatusCode::UNAUTHORIZED,
            Self::BadLaunch | Self::NoRole | Self::NotAClinician => StatusCode::FORBIDDEN,
            Self::OnlyViews | Self::BadToken | Self::OtherPatient => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::Unreadable => StatusCode::BAD_REQUEST,
            Self::ProviderDown(_) => StatusCode::BAD_GATEWAY,
            Self::Failed(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// For the operator. It holds no patient data.
    pub fn cause(&self) -> Option<String> {
        match self {
            Self::BadSignIn(cause) | Self::ProviderDown(cause) => Some(cause.clone()),
            Self::Failed(error) => Some(error.to_string()),
            _ => None,
        }
    }
}

impl<E: Into<service::Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

//! The two files that a new site starts from.

use std::fs::OpenOptions;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use crate::ctcae::Policy;
use crate::intake::Zone;
use crate::private::owner_only;
use crate::service::Config;
use crate::text::printable;

const ROSTER: &str = "patient,start,end,sex,birth_date\n";

#[derive(Args)]
#[command(
    after_help = "Examples:\n  toxgrade init\n  toxgrade init ward-7 --ctcae 5.0-jcog --lang ja --time-zone Asia/Tokyo"
)]
pub struct Arguments {
    /// Where to write toxgrade.toml and roster.csv
    #[arg(default_value = ".")]
    folder: PathBuf,
}

pub fn run(Arguments { folder }: Arguments, config: &Config, policy: Option<Policy>) -> Result<()> {
    Zone::new(config.grading.time_zone.as_deref()).context("--time-zone")?;
    std::fs::create_dir_all(&folder).with_context(|| folder.display().to_string())?;
    let mut out = std::io::stdout().lock();
    let (settings, roster) = (folder.join("toxgrade.toml"), folder.join("roster.csv"));
    // The roster will name patients; the settings hold no secret.
    let files =
        [(&settings, self::settings(config, policy), OpenOptions::new()), (&roster, ROSTER.to_owned(), owner_only())];
    for (path, text, mut options) in files {
        let name = printable(&path.to_string_lossy()).into_owned();
        match options.write(true).create_new(true).open(path).and_then(|mut file| file.write_all(text.as_bytes())) {
            Ok(()) => writeln!(out, "wrote {name}")?,
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                writeln!(out, "kept {name}, which is there already")?
            }
            Err(error) => return Err(error).context(name),
        }
    }
    let (settings, roster) = (settings.display(), roster.display());
    writeln!(out, "\n1. Put your FHIR server's URL in {settings}.")?;
    writeln!(out, "2. Add a line for each patient to {roster}: the id on that server, and the start of treatment.")?;
    writeln!(out, "3. toxgrade check --config {settings}")?;
    Ok(writeln!(out, "4. toxgrade serve --config {settings}")?)
}

fn settings(config: &Config, policy: Option<Policy>) -> String {
    let (ctcae, lang, policy) = (config.grading.ctcae, config.grading.lang.code(), policy.unwrap_or(Policy::Care));
    let zone = match &config.grading.time_zone {
        Some(zone) => format!("time_zone = {}", serde_json::Value::from(zone.as_str())),
        None => "#time_zone = \"Asia/Tokyo\"".to_owned(),
    };
    format!(
        r#"# config/toxgrade.toml in toxgrade's source describes every setting.

[grading]
# "5.0", "5.0-jcog", "6.0" or "4.03"
ctcae = "{ctcae}"
# "care" writes events from grade 2 and pages less often; "trial" records every grade 1.
policy = "{policy}"
# "en" or "ja"
lang = "{lang}"
# Without it, this machine's is used.
{zone}
roster = "roster.csv"

[fhir]
#url = "https://fhir.example.org/r4"

[alerts]
# Without a webhook, alerts go only to the audit log. Its secret goes in TOXGRADE_ALERT_SECRET.
#url = "https://alerts.example.org/toxgrade"
# One alert if toxgrade cannot read results for this long, and one when it can again.
blind_after = "15m"
"#
    )
}

//! The types of settings: how each is read from text, and written in TOML.

use std::path::PathBuf;
use std::time::Duration;

use tracing::Level;
use vast_core::geometry::{Rect, Xy};
use vast_core::io::Address;

use crate::logs::LogFormat;

/// A century: any longer and adding it to the time may overflow.
const DURATION_MAX: Duration = Duration::from_secs(100 * 366 * 24 * 3600);

pub(crate) trait Value: Sized {
    /// Stands for the value in help.
    const PLACEHOLDER: &str;

    fn parse(text: &str) -> Result<Self, String>;

    /// `None` for a value that means "not set".
    fn to_toml(&self) -> Option<String>;
}

macro_rules! whole_number {
    ($($type:ty),*) => {$(
        impl Value for $type {
            const PLACEHOLDER: &str = "N";

            fn parse(text: &str) -> Result<Self, String> {
                let problem = |_| format!("{text:?} is not a whole number from 0 to {}", Self::MAX);
                text.parse().map_err(problem)
            }

            fn to_toml(&self) -> Option<String> {
                Some(self.to_string())
            }
        }
    )*};
}
whole_number!(u32, u64, usize);

/// A distance.
impl Value for f64 {
    const PLACEHOLDER: &str = "UNITS";

    fn parse(text: &str) -> Result<Self, String> {
        let distance = text.parse().ok().filter(|distance| (0.0..=1e9).contains(distance));
        distance.ok_or_else(|| format!("{text:?} is not a distance from 0 to 1e9"))
    }

    fn to_toml(&self) -> Option<String> {
        Some(self.to_string())
    }
}

impl Value for bool {
    const PLACEHOLDER: &str = "BOOL";

    fn parse(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(format!("{text:?} is neither true nor false")),
        }
    }

    fn to_toml(&self) -> Option<String> {
        Some(self.to_string())
    }
}

impl Value for Duration {
    const PLACEHOLDER: &str = "TIME";

    fn parse(text: &str) -> Result<Self, String> {
        match humantime::parse_duration(text) {
            Ok(duration) if duration <= DURATION_MAX => Ok(duration),
            Ok(_) => Err(format!("{text:?} is longer than a century")),
            Err(_) => Err(format!("{text:?} is not a time with a unit, like 250ms, 10s or 1h")),
        }
    }

    fn to_toml(&self) -> Option<String> {
        match self.subsec_millis() {
            0 => quoted(format!("{}s", self.as_secs())),
            _ => quoted(format!("{}ms", self.as_millis())),
        }
    }
}

impl Value for String {
    const PLACEHOLDER: &str = "TEXT";

    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() { Err("it is empty".into()) } else { Ok(text.to_owned()) }
    }

    fn to_toml(&self) -> Option<String> {
        quoted(self)
    }
}

impl Value for PathBuf {
    const PLACEHOLDER: &str = "DIR";

    fn parse(text: &str) -> Result<Self, String> {
        <String as Value>::parse(text).map(Self::from)
    }

    fn to_toml(&self) -> Option<String> {
        quoted(self.display())
    }
}

/// A path that names a file, where a bare `PathBuf` names a folder.
#[derive(Clone)]
pub(crate) struct FilePath(pub(crate) PathBuf);

impl Value for FilePath {
    const PLACEHOLDER: &str = "FILE";

    fn parse(text: &str) -> Result<Self, String> {
        <PathBuf as Value>::parse(text).map(Self)
    }

    fn to_toml(&self) -> Option<String> {
        self.0.to_toml()
    }
}

impl Value for Address {
    const PLACEHOLDER: &str = "HOST:PORT";

    fn parse(text: &str) -> Result<Self, String> {
        // The dashboard's address is printed as a link, and may be pasted as one.
        let text = text.strip_prefix("http://").map_or(text, |rest| rest.trim_end_matches('/'));
        vast_net::check_address(text).map_err(|error| error.to_string())
    }

    fn to_toml(&self) -> Option<String> {
        quoted(self)
    }
}

impl Value for Vec<Address> {
    const PLACEHOLDER: &str = "HOST:PORT...";

    fn parse(text: &str) -> Result<Self, String> {
        let mut addresses = Self::new();
        for part in text.split([',', ' ']).filter(|part| !part.is_empty()) {
            let address = Address::parse(part)?;
            if part.ends_with(":0") {
                return Err(format!(
                    "{part:?} cannot be dialled; give the port that it listens on"
                ));
            }
            if !addresses.contains(&address) {
                addresses.push(address);
            }
        }
        Ok(addresses)
    }

    fn to_toml(&self) -> Option<String> {
        let items: Vec<String> = self.iter().filter_map(Value::to_toml).collect();
        (!items.is_empty()).then(|| format!("[{}]", items.join(", ")))
    }
}

impl Value for Xy {
    const PLACEHOLDER: &str = "X,Y";

    fn parse(text: &str) -> Result<Self, String> {
        let Some(&[x, y]) = numbers(text).as_deref() else {
            return Err(format!("{text:?} is not X,Y, like 250,-7.5"));
        };
        let at = Xy::new(x, y);
        at.check().map(|()| at).map_err(|error| error.to_string())
    }

    fn to_toml(&self) -> Option<String> {
        Some(format!("[{}, {}]", self.x, self.y))
    }
}

impl Value for Rect {
    const PLACEHOLDER: &str = "X0,Y0,X1,Y1";

    fn parse(text: &str) -> Result<Self, String> {
        match numbers(text).as_deref() {
            Some(&[x0, y0, x1, y1]) if x0 < x1 && y0 < y1 => {
                let rect = Rect::new(Xy::new(x0, y0), Xy::new(x1, y1));
                rect.check().map(|()| rect).map_err(|error| error.to_string())
            }
            _ => Err(format!("{text:?} is not two corners, the lesser first, like 0,0,1000,1000")),
        }
    }

    fn to_toml(&self) -> Option<String> {
        Some(format!("[{}, {}, {}, {}]", self.min.x, self.min.y, self.max.x, self.max.y))
    }
}

impl Value for Level {
    const PLACEHOLDER: &str = "LEVEL";

    fn parse(text: &str) -> Result<Self, String> {
        text.parse().map_err(|_| format!("{text:?} is not error, warn, info, debug or trace"))
    }

    fn to_toml(&self) -> Option<String> {
        quoted(self.as_str().to_lowercase())
    }
}

impl Value for LogFormat {
    const PLACEHOLDER: &str = "FORMAT";

    fn parse(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err(format!("{text:?} is neither text nor json")),
        }
    }

    fn to_toml(&self) -> Option<String> {
        quoted(format!("{self:?}").to_lowercase())
    }
}

impl<T: Value> Value for Option<T> {
    const PLACEHOLDER: &str = T::PLACEHOLDER;

    fn parse(text: &str) -> Result<Self, String> {
        T::parse(text).map(Some)
    }

    fn to_toml(&self) -> Option<String> {
        self.as_ref()?.to_toml()
    }
}

/// The numbers between the commas of `text`.
pub(crate) fn numbers(text: &str) -> Option<Vec<f64>> {
    text.split(',').map(|part| part.trim().parse().ok()).collect()
}

fn quoted(text: impl ToString) -> Option<String> {
    Some(toml::Value::String(text.to_string()).to_string())
}

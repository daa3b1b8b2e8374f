//! The keys that only a generic slide has.

use firmware_protocol::{GenericSlide, Spec, Token};
use message::text::decode;

use super::error::KeyError;
use super::{Address, Protocol, SlideConfig};

impl SlideConfig {
    /// It has no token yet: only what opens the port reads that.
    pub(super) fn generic_slide(spec: Spec, address: &Address) -> GenericSlide {
        let mut slide = GenericSlide::new(spec);
        slide.link_is_noisy = matches!(address, Address::Serial { .. });
        slide
    }

    pub(super) fn check_token_file(&self, address: &Address) -> Result<(), KeyError> {
        let takes_token = self.protocol == Protocol::Generic && matches!(address, Address::Tcp(_));
        if self.token_file.is_some() && !takes_token { Err(KeyError::TokenUnused) } else { Ok(()) }
    }

    pub(super) fn read_token(&self) -> Result<Option<Token>, KeyError> {
        let Some(path) = &self.token_file else { return Ok(None) };
        let unreadable =
            |error: std::io::Error| KeyError::TokenUnreadable { path: path.clone(), why: error.to_string() };
        let bytes = std::fs::read(path).map_err(unreadable)?;
        Token::new(decode(&bytes).trim()).map(Some).ok_or_else(|| KeyError::Token(path.clone()))
    }
}

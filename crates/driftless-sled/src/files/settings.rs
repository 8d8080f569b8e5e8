//! The settings that sled stores, and insists on being given again.

use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_CONF_BYTES: u64 = 4096;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) segment_size: usize,
    pub(crate) compressed: bool,
    is_our_version: bool,
}

impl Settings {
    pub(crate) const FILE: &str = "conf";

    pub(crate) fn read(directory: &Path) -> Option<Self> {
        let (file, mut bytes) = (File::open(directory.join(Self::FILE)).ok()?, Vec::new());
        file.take(MAX_CONF_BYTES).read_to_end(&mut bytes).ok()?;
        // A checksum follows the text.
        let text = String::from_utf8_lossy(&bytes);
        let setting = |name| text.lines().find_map(|line| line.strip_prefix(name));
        Some(Self {
            segment_size: setting("segment_size: ")?.parse().ok()?,
            compressed: setting("use_compression: ")?.parse().ok()?,
            is_our_version: setting("version: ") == Some("0.34"),
        })
    }

    /// Why only sled itself can read the other files, if that is so.
    pub(crate) fn obstacle(self) -> Option<&'static str> {
        let sizes = 256..=1 << 24;
        if self.compressed {
            Some("it is compressed")
        } else if !self.is_our_version {
            Some("it is not of sled 0.34")
        } else if !self.segment_size.is_power_of_two() || !sizes.contains(&self.segment_size) {
            Some("its segment size is not valid")
        } else {
            None
        }
    }
}

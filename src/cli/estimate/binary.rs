//! Tells what a binary file is by its first bytes, and how Python opens it.

use message::text::decode;

const FROM_PYTHON: &str = "then pass the arrays to movant.estimate(positions_m, h, carrier_hz=…)";
const AS_CSV: &str = "and save it as CSV, or pass its columns to movant.estimate(positions_m, h, carrier_hz=…)";
const UNPACK: &str = "unpack it first";

/// How a file starts, what it is then, and what opens it.
const ARRAYS: [(&[u8], &str, &str); 10] = [
    (b"MATLAB 7.3 MAT-file", "a MATLAB file of version 7.3", "h5py.File (which reverses the axes)"),
    (b"MATLAB 5.0 MAT-file", "a MATLAB file", "scipy.io.loadmat"),
    (b"\x93NUMPY", "a NumPy array (.npy)", "numpy.load"),
    (b"\x89HDF\r\n", "an HDF5 file", "h5py.File"),
    (b"PAR1\x15", "a Parquet table", "pandas.read_parquet"),
    (b"ARROW1\0", "an Arrow table", "pandas.read_feather"),
    (b"\x80\x02", PICKLE, UNPICKLE),
    (b"\x80\x03", PICKLE, UNPICKLE),
    (b"\x80\x04", PICKLE, UNPICKLE),
    (b"\x80\x05", PICKLE, UNPICKLE),
];
const PICKLE: &str = "a Python pickle";
const UNPICKLE: &str = "pickle.load (only if you trust it)";
const PACKED: [(&[u8], &str, &str); 4] = [
    (b"\x1f\x8b", "gzip", "gzip"),
    (b"BZh91AY", "bzip2", "bz2"),
    (b"\xfd7zXZ\0", "xz", "lzma"),
    (b"\x28\xb5\x2f\xfd", "zstd", "zstandard"),
];
const ZIP: &[u8] = b"PK\x03\x04";
/// Excel's format before 2007.
const OFFICE: &[u8] = b"\xd0\xcf\x11\xe0";
/// One of these is among the first names in the zip file that a spreadsheet is.
const SPREADSHEET_PARTS: [&str; 5] = ["[Content_Types]", "_rels/", "docProps/", "xl/", "opendocument.spreadsheet"];

/// The sentence for a file with NUL bytes and no known start.
pub fn unknown() -> String {
    format!(
        "this is a binary file, or text that is damaged by NUL bytes: save it as CSV or Touchstone, or open it in \
         Python (raw samples with numpy.fromfile), {FROM_PYTHON}"
    )
}

/// What a file that starts with `head` is, and the cure. None if it may be text.
pub fn described(head: &[u8]) -> Option<String> {
    let arrays = |kind: &str, opener: &str| {
        format!("this is {kind}, which is binary: open it in Python with {opener}, {FROM_PYTHON}")
    };
    let holds = |word: &str| head.windows(word.len()).any(|own| own == word.as_bytes());
    let is_zip = head.starts_with(ZIP);
    Some(if let Some((_, kind, opener)) = ARRAYS.into_iter().find(|(start, ..)| head.starts_with(start)) {
        arrays(kind, opener)
    } else if let Some((_, packer, module)) = PACKED.into_iter().find(|(start, ..)| head.starts_with(start)) {
        format!(
            "this is a binary file, packed by {packer}: {UNPACK}, or open it in Python with {module}.open, {FROM_PYTHON}"
        )
    } else if is_zip && holds(".npy") {
        arrays("a NumPy archive (.npz)", "numpy.load")
    } else if head.starts_with(OFFICE) || (is_zip && SPREADSHEET_PARTS.into_iter().any(holds)) {
        format!("this is a spreadsheet, which is binary: open it, in Python with pandas.read_excel, {AS_CSV}")
    } else if is_zip {
        format!("this is a zip file, which is binary: {UNPACK}, and give the folder")
    } else if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        "this is text in UTF-32: save it as UTF-8".into()
    } else if head.contains(&0) && !is_utf_16(head) {
        unknown()
    } else {
        return None;
    })
}

/// With no byte-order mark, samples of 16 bits may pass for UTF-16, but then few of them are ASCII.
fn is_utf_16(head: &[u8]) -> bool {
    let text = decode(head);
    let is_marked = head.starts_with(b"\xff\xfe") || head.starts_with(b"\xfe\xff");
    let plain = text.chars().filter(|letter| letter.is_ascii_graphic() || letter.is_ascii_whitespace()).count();
    !text.contains('\0') && (is_marked || 2 * plain > text.chars().count())
}

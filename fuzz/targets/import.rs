//! An export, Tinode's table or a CSV file. However an editor saves it, it reads the same.

#![no_main]
#![expect(clippy::unwrap_used, reason = "a panic is how a fuzzer reports")]

use tempfile::NamedTempFile;

fn read(bytes: &[u8]) -> Option<Vec<(u32, String)>> {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    chatauth::fuzzing::import(file.path()).ok()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(rows) = read(input) else { return };
    assert!(rows.is_sorted_by(|earlier, later| earlier.0 < later.0));
    if let Some(text) = str::from_utf8(input).ok().filter(|text| !text.contains(['\r', '\0', '\u{feff}'])) {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(read(&wide), Some(rows));
    }
});

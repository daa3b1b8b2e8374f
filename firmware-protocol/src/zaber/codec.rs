//! Zaber packets: framing, checksums and replies.

use crate::text::{put_fixed, split_once, whole};

/// A two-letter warning flag.
pub(crate) type Flag = [u8; 2];
pub(crate) const NO_FLAG: Flag = *b"--";

/// Ends the packet that starts at `start` with its checksum.
pub(crate) fn seal(out: &mut Vec<u8>, start: usize) {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    let sum = checksum(&out[start + 1..]);
    out.extend_from_slice(&[b':', HEX[usize::from(sum >> 4)], HEX[usize::from(sum & 15)]]);
}

fn checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, &byte| sum.wrapping_sub(byte))
}

/// The text of the last packet in `line` that starts with `lead`, and whether it had a checksum.
/// Nothing if the checksum is wrong.
pub(crate) fn unseal(line: &[u8], lead: u8) -> Option<(&[u8], bool)> {
    let packet = &line[line.iter().rposition(|&byte| byte == lead)? + 1..];
    let Some((body, digits)) = split_once(packet, b':') else { return Some((packet, false)) };
    let stated = u8::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()?;
    (digits.len() == 2 && stated == checksum(body)).then_some((body, true))
}

pub(crate) fn put_two_digits(out: &mut Vec<u8>, number: u8) {
    out.extend_from_slice(&[b'0' + number / 10 % 10, b'0' + number % 10]);
}

/// Appends a command with its id, its arguments and its checksum.
pub(super) fn put_command(out: &mut Vec<u8>, (device, axis): (u8, u8), id: u8, words: &str, arguments: &[f64]) {
    let start = out.len();
    out.push(b'/');
    for number in [device, axis] {
        put_fixed(out, number.into(), 0);
        out.push(b' ');
    }
    put_two_digits(out, id);
    out.push(b' ');
    out.extend_from_slice(words.as_bytes());
    for &argument in arguments {
        out.push(b' ');
        put_fixed(out, argument, 0);
    }
    seal(out, start);
    out.push(b'\n');
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ZaberReply<'a> {
    pub address: (u8, u8),
    pub id: u8,
    pub accepted: bool,
    pub busy: bool,
    /// The most severe flag, which hides the others.
    pub flag: Flag,
    pub data: &'a [u8],
}

/// A reply with an id. Alerts, information lines and other hosts' replies are of no use here.
pub(super) fn parse_reply(line: &[u8]) -> Option<ZaberReply<'_>> {
    let mut fields = unseal(line, b'@')?.0.splitn(7, |&byte| byte == b' ');
    let address = (whole(fields.next()?)?, whole(fields.next()?)?);
    let id = whole(fields.next()?)?;
    let mut either =
        |yes: &[u8], no: &[u8]| fields.next().filter(|&word| word == yes || word == no).map(|word| word == yes);
    let (accepted, busy) = (either(b"OK", b"RJ")?, either(b"BUSY", b"IDLE")?);
    Some(ZaberReply { address, id, accepted, busy, flag: flag(fields.next()?)?, data: fields.next()? })
}

pub(super) fn flag(word: &[u8]) -> Option<Flag> {
    Flag::try_from(word).ok().filter(|flag| *flag == NO_FLAG || flag.iter().all(u8::is_ascii_uppercase))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected bytes are those of the maker's own client.
    #[test]
    fn commands_are_written_as_zaber_motion_writes_them() {
        let mut out = Vec::new();
        put_command(&mut out, (1, 1), 6, "home", &[]);
        put_command(&mut out, (1, 1), 9, "move abs", &[1000.0]);
        put_command(&mut out, (3, 0), 3, "get comm.packet.size.max", &[]);
        assert_eq!(out, b"/1 1 06 home:2F\n/1 1 09 move abs 1000:E7\n/3 0 03 get comm.packet.size.max:CB\n");
    }

    #[test]
    fn replies_need_an_id_and_any_checksum_must_hold() {
        let reply = ZaberReply { address: (1, 1), id: 17, accepted: true, busy: false, flag: NO_FLAG, data: b"1000" };
        assert_eq!(parse_reply(b"@01 1 17 OK IDLE -- 1000:73"), Some(reply));
        assert_eq!(parse_reply(b"\xff@0@01 1 17 OK IDLE -- 1000"), Some(reply));
        for line in ["@01 1 18 OK IDLE -- 1000:73", "@01 1 OK IDLE -- 1000", "!01 1 IDLE --", "#01 0 17 text"] {
            assert_eq!(parse_reply(line.as_bytes()), None, "{line}");
        }
    }
}

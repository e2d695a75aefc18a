//! CSV as spreadsheets save it: with commas, semicolons or tabs, and perhaps a title above the header.

use std::sync::Arc;

use crate::config::ConfigError;
use crate::plan::Place;

/// The header is among this many first lines that are not blank.
const MAX_TITLE_LINES: usize = 20;
const MAX_ROWS: usize = 1 << 18;

/// The cells of one row, in the order in which its columns were asked for.
#[derive(Debug)]
pub struct Row<const N: usize> {
    pub place: Place,
    pub cells: [String; N],
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes())
}

/// Other columns are passed over, and so are rows with nothing in them.
pub fn read_table<const N: usize>(
    text: &str,
    origin: &str,
    columns: [&str; N],
) -> Result<Vec<Row<N>>, ConfigError> {
    let origin: Arc<str> = origin.into();
    let place = |line: usize| Place { origin: origin.clone(), line: Some(line) };
    let starts = text
        .split_inclusive('\n')
        .scan(0, |end, line| Some((std::mem::replace(end, *end + line.len()), line)));
    let candidates = (1..).zip(starts).filter(|(_, (_, line))| !line.trim().is_empty()).take(MAX_TITLE_LINES);
    let headers = candidates.flat_map(|(number, (start, line))| {
        b",;\t".map(|delimiter| {
            let cells = reader(line, delimiter).records().next().and_then(Result::ok).unwrap_or_default();
            let positions = columns.map(|column| {
                cells.iter().position(|cell| cell.replace([' ', '-'], "_").eq_ignore_ascii_case(column))
            });
            (number, start + line.len(), delimiter, cells.len(), positions)
        })
    });
    let best =
        headers.min_by_key(|(.., positions)| positions.iter().filter(|position| position.is_none()).count());
    let (header_line, start, delimiter, width, positions) = best.unwrap_or((1, 0, b',', 0, [None; N]));
    if let Some((missing, _)) = columns.iter().zip(positions).find(|(_, position)| position.is_none()) {
        return Err(place(header_line)
            .error(format!("there is no column {missing:?}; the header is {}", columns.join(","))));
    }

    let (body, mut rows) = (&text[start..], Vec::new());
    let (mut line, mut counted) = (header_line + 1, 0);
    for record in reader(body, delimiter).records() {
        let record = record.map_err(|cause| place(line).error(cause.to_string()))?;
        // A record's position is that of any blank lines before it.
        let at = record.position().map_or(counted, |position| position.byte() as usize);
        let at = at + body.as_bytes()[at..].iter().take_while(|&&octet| octet == b'\n').count();
        line += memchr::memchr_iter(b'\n', &body.as_bytes()[std::mem::replace(&mut counted, at)..at]).count();
        if record.iter().all(str::is_empty) {
            continue;
        } else if record.iter().skip(width).any(|cell| !cell.is_empty()) {
            return Err(place(line).error(format!(
                "has {} cells, and the header has {width}; put a cell with a comma in quotes",
                record.len()
            )));
        } else if rows.len() == MAX_ROWS {
            return Err(place(line).error(format!("there are more rows than the limit, {MAX_ROWS}")));
        }
        rows.push(Row {
            place: place(line),
            cells: positions
                .map(|position| position.and_then(|at| record.get(at)).unwrap_or_default().to_owned()),
        });
    }
    Ok(rows)
}

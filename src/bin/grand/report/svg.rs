//! The few SVG shapes that the plots are made of. Every text passes through [`escape`].

/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
const COLOURS: [&str; 8] = ["#0072b2", "#009e73", "#56b4e9", "#e69f00", "#d55e00", "#cc79a7", "#444444", "#b8a800"];

/// The width of every picture.
pub const WIDTH: f64 = 960.0;
pub const MARGIN: f64 = 16.0;

pub const TITLE: &str = r#"font-size="16" font-weight="600""#;
pub const HEADING: &str = r#"font-size="13" font-weight="600""#;
pub const MUTED: &str = r##"fill="#59636e""##;
pub const MUTED_MIDDLE: &str = r##"fill="#59636e" text-anchor="middle""##;
pub const MUTED_END: &str = r##"fill="#59636e" text-anchor="end""##;

/// A generous guess at the width of a character of plain text.
const CHARACTER: f64 = 6.8;

pub fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

/// Makes text safe inside an HTML or XML element or attribute.
pub fn escape(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars() {
        match character {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '"' => safe.push_str("&quot;"),
            '\'' => safe.push_str("&#39;"),
            // XML has no way to write most of these.
            _ if character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}') => safe.push(' '),
            _ => safe.push(character),
        }
    }
    safe
}

/// `text`, cut to what fits `width`.
pub fn fitted(text: &str, width: f64) -> String {
    shortened(text, (width / CHARACTER) as usize)
}

/// `text` in at most `most` characters. The middle goes, since names that are alike differ at their ends.
pub fn shortened(text: &str, most: usize) -> String {
    let (length, head) = (text.chars().count(), (most - 1) / 2);
    if length <= most {
        return text.to_owned();
    }
    text.chars().take(head).chain(['…']).chain(text.chars().skip(length - (most - 1 - head))).collect()
}

#[derive(Default)]
pub struct Canvas {
    body: String,
}

impl Canvas {
    pub fn text(&mut self, (x, y): (f64, f64), style: &str, text: &str) {
        self.body += &format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {style}>{}</text>\n", escape(text));
    }

    pub fn rule(&mut self, (x1, y1): (f64, f64), (x2, y2): (f64, f64)) {
        self.body += &format!("<path d=\"M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}\" stroke=\"#d8dee4\"/>\n");
    }

    /// A bar of a series, which shows `tip` under the pointer.
    pub fn bar(&mut self, (x, y): (f64, f64), (width, height): (f64, f64), series: usize, tip: &str) {
        let shape = format!(r#"x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}""#);
        self.body += &format!("<rect {shape} fill=\"{}\"><title>{}</title></rect>\n", colour(series), escape(tip));
    }

    /// The line of a series. A single point is a dot.
    pub fn line(&mut self, points: &[(f64, f64)], series: usize, tip: &str) {
        let Some((x, y)) = points.first() else { return };
        let path: String = points.iter().map(|(x, y)| format!("L{x:.1} {y:.1}")).collect();
        let width = if points.len() == 1 { 7.0 } else { 1.6 };
        // Once the colours run out, dashes tell the series apart.
        let dashes = ["none", "6 4", "1 4"][series / COLOURS.len() % 3];
        let stroke = format!(r#"stroke="{}" stroke-width="{width}" stroke-dasharray="{dashes}""#, colour(series));
        self.body +=
            &format!("<path d=\"M{x:.1} {y:.1}{path}\" fill=\"none\" {stroke}><title>{}</title></path>\n", escape(tip));
    }

    /// Names the series in rows from `top`, and returns the bottom of the last row.
    pub fn legend<'a>(&mut self, top: f64, series: impl Iterator<Item = (usize, &'a str)>) -> f64 {
        const ROW: f64 = 20.0;
        let column = (WIDTH - 2.0 * MARGIN) / 3.0;
        let mut bottom = top;
        for (place, (series, name)) in series.enumerate() {
            let (x, y) = (MARGIN + (place % 3) as f64 * column, top + (place / 3) as f64 * ROW + 14.0);
            for thickening in [-5.0, -4.0, -3.0] {
                self.line(&[(x, y + thickening), (x + 22.0, y + thickening)], series, name);
            }
            self.text((x + 30.0, y), "", &fitted(name, column - 36.0));
            bottom = y + 6.0;
        }
        bottom
    }

    /// The picture, on white so that it also reads on a dark page.
    pub fn finish(self, height: f64, description: &str) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" width=\"{WIDTH}\" \
             height=\"{height}\" role=\"img\" aria-label=\"{}\" fill=\"#1f2328\" font-size=\"12\" \
             font-family=\"system-ui, Helvetica, Arial, sans-serif\" \
             stroke-linecap=\"round\" stroke-linejoin=\"round\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
            escape(description),
            self.body
        )
    }
}

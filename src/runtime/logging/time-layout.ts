// Go's time layouts, which show a format by writing one moment in it: Mon Jan 2 15:04:05 MST 2006.
const MONTHS =
  'January February March April May June July August September October November December'.split(
    ' ',
  );
const DAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
const MS_A_DAY = 86_400_000;

/** The one group makes `split` alternate between literal text and elements. */
const ELEMENT =
  /(January|Jan(?![a-z])|Monday|Mon(?![a-z])|MST|2006|002|__2|_2(?!006)|0[1-6]|15|[1-5]|PM|pm|[-Z]07(?::00:00|0000|:00|00)?|[.,](?:0+|9+)(?!\d))/;

type Element = (time: Date) => string;

const padded = (value: number, width = 2, fill = '0'): string =>
  String(value).padStart(width, fill);
const hour12 = (time: Date): number => time.getHours() % 12 || 12;

const ELEMENTS: Readonly<Record<string, Element>> = {
  January: (time) => MONTHS[time.getMonth()] ?? '',
  Jan: (time) => MONTHS[time.getMonth()]?.slice(0, 3) ?? '',
  Monday: (time) => DAYS[time.getDay()] ?? '',
  Mon: (time) => DAYS[time.getDay()]?.slice(0, 3) ?? '',
  '2006': (time) => String(time.getFullYear()),
  '06': (time) => padded(time.getFullYear() % 100),
  '01': (time) => padded(time.getMonth() + 1),
  '1': (time) => String(time.getMonth() + 1),
  '02': (time) => padded(time.getDate()),
  _2: (time) => padded(time.getDate(), 2, ' '),
  '2': (time) => String(time.getDate()),
  '002': (time) => padded(dayOfYear(time), 3),
  __2: (time) => padded(dayOfYear(time), 3, ' '),
  '15': (time) => padded(time.getHours()),
  '03': (time) => padded(hour12(time)),
  '3': (time) => String(hour12(time)),
  '04': (time) => padded(time.getMinutes()),
  '4': (time) => String(time.getMinutes()),
  '05': (time) => padded(time.getSeconds()),
  '5': (time) => String(time.getSeconds()),
  PM: (time) => (time.getHours() < 12 ? 'AM' : 'PM'),
  pm: (time) => (time.getHours() < 12 ? 'am' : 'pm'),
};

/** Writes times in the local zone, as Go does. */
export function timeFormatter(layout: string): (time: Date) => string {
  const pieces = layout.split(ELEMENT).map((text, at) => (at % 2 ? elementFor(text) : () => text));
  return (time) => pieces.map((piece) => piece(time)).join('');
}

function elementFor(text: string): Element {
  if (text === 'MST') return zoneName();
  return ELEMENTS[text] ?? (/^[.,]/.test(text) ? fraction(text) : offset(text));
}

/** Zeros give that many digits, and nines at most that many. */
function fraction(layout: string): Element {
  const width = Math.min(layout.length - 1, 9);
  return (time) => {
    const digits = padded(time.getMilliseconds(), 3).padEnd(width, '0').slice(0, width);
    const shown = layout.endsWith('9') ? digits.replace(/0+$/, '') : digits;
    return shown && layout.charAt(0) + shown;
  };
}

function offset(layout: string): Element {
  return (time) => {
    const minutes = -time.getTimezoneOffset();
    if (minutes === 0 && layout.startsWith('Z')) return 'Z';
    const size = Math.abs(minutes);
    const rest = layout.slice('-07'.length).replace('00', padded(size % 60));
    return `${minutes < 0 ? '-' : '+'}${padded(Math.floor(size / 60))}${rest}`;
  };
}

/** Node knows the abbreviations of few zones. The others go by their offsets, as Go's nameless do. */
function zoneName(): Element {
  const names = new Map([[0, 'UTC']]);
  return (time) => {
    const key = time.getTimezoneOffset() || 0;
    const name =
      names.get(key) ??
      /\b[A-Z]{3,}$/.exec(time.toLocaleTimeString('en-US', { timeZoneName: 'short' }))?.[0] ??
      offset('-0700')(time);
    names.set(key, name);
    return name;
  };
}

function dayOfYear(time: Date): number {
  const year = time.getFullYear();
  return (Date.UTC(year, time.getMonth(), time.getDate()) - Date.UTC(year, 0, 0)) / MS_A_DAY;
}

import type { VNode } from 'preact';

const PATHS = {
  activity: 'M1.5 8h3l2-5 3 10 2-5h3',
  code: 'M5 4.5 1.5 8 5 11.5M11 4.5 14.5 8 11 11.5M9 3 7 13',
  sliders: 'M2 4.5h6m3 0h3M2 11.5h3m3 0h6M11 2.5v4M5 9.5v4',
  play: 'M4.5 2.5v11l9-5.5z',
  pause: 'M5.5 3v10M10.5 3v10',
  search: 'M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM10.5 10.5 14 14',
  check: 'm3 8.5 3.5 3.5L13 4.5',
  cross: 'm4 4 8 8M12 4l-8 8',
  plus: 'M8 3v10M3 8h10',
  copy: 'M6 6h7.5v7.5H6zM10 3.5v-1H2.5V10h1',
  left: 'M10 3.5 5.5 8l4.5 4.5',
  right: 'M6 3.5 10.5 8 6 12.5',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

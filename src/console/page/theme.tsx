import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Choice } from './parts/controls.js';
import { recall, remember } from './storage.js';

const THEMES = [
  { value: 'auto', label: 'Auto' },
  { value: 'light', label: 'Light' },
  { value: 'dark', label: 'Dark' },
];

export const savedTheme = (): string => recall('theme') ?? 'auto';

export function applyTheme(theme: string): void {
  document.documentElement.dataset.theme = theme;
}

export function ThemeSwitch(): VNode {
  const [theme, setTheme] = useState(savedTheme);
  const choose = (chosen: string): void => {
    remember('theme', chosen);
    applyTheme(chosen);
    setTheme(chosen);
  };
  return <Choice label="Theme" options={THEMES} value={theme} onChange={choose} />;
}

import { render } from 'preact';
import { App } from './app.js';
import { adoptToken } from './client.js';
import { applyTheme, savedTheme } from './theme.js';

adoptToken();
applyTheme(savedTheme());
render(<App />, document.body);

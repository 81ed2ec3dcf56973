import { defineConfig } from 'vite';

export default defineConfig({
  base: './',
  logLevel: 'warn',
  build: {
    outDir: '../dist/web',
    emptyOutDir: true,
    chunkSizeWarningLimit: 800,
    rolldownOptions: { checks: { moduleLevelDirective: false } },
  },
  // `npx vite web` develops the console against `npm start`.
  server: { proxy: { '/api': 'http://127.0.0.1:8080' } },
});

"""The fast path: every pixel of every frame, on a flat body whose sides are insulated.

Cosine transforms across the face leave one small problem in time for each wavenumber. docs/cameras.md has the method.

| Module | Holds |
|---|---|
| `plate` | The body as this path sees it, and why a problem cannot take the path |
| `grid`, `filling` | The cells on the face, the frames on those cells, and values for the cells that have none |
| `depth`, `response`, `kernels` | The linear body: its modes, and each wavenumber's response and inverse |
| `liveliness` | How freely that inverse lets the flux wander |
| `march`, `steps` | The true body, which may be nonlinear |
| `noise`, `wavelets`, `shrinkage`, `denoising` | The noise in the readings and in the flux, and how it is taken out |
| `inversion` | The order in which these are used |
| `maps`, `allowances`, `figures`, `answer` | The unknown with its band, and the single figures that follow from it |
| `observing` | What the solved plate shows to the camera and to thermometers |
| `team` | The ranks that share the arrays |
"""

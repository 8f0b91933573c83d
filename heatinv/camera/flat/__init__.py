"""The fast path: every pixel of every frame, on a plate or on the flat face of another body.

Cosine transforms across the face leave one small problem in time for each wavenumber. docs/cameras.md has the method.

| Module | Holds |
|---|---|
| `plate`, `objections` | The body as this path sees it, and why a problem cannot take the path |
| `skin`, `underside` | The layer under the face of any other body, and the temperature that a mesh gives below it |
| `rim`, `walls` | The face's mirror image beyond its edge, and the heat that its side walls lose |
| `grid`, `filling` | The cells on the face, the frames on those cells, and values for the cells that have none |
| `depth`, `response`, `kernels` | The linear body: its modes, and each wavenumber's response and inverse |
| `liveliness` | How freely that inverse lets the flux wander |
| `march`, `march_kernels`, `steps` | The true body, which may be nonlinear |
| `noise`, `wavelets`, `shrinkage`, `denoising` | The noise in the readings and in the flux, and how it is taken out |
| `stencils` | The compiled loops over neighbouring values |
| `inversion` | The order in which these are used |
| `maps`, `allowances`, `figures`, `answer` | The unknown with its band, and the single figures that follow from it |
| `observing` | What the solved plate shows to the camera and to thermometers |
| `team`, `shared_memory` | The ranks that share the arrays |
"""

"""From a camera's film to readings that can be fitted.

`footage` cleans the frames and `views` places the pixels. Then either `blocks` turns them into sensors for any backend,
or `flat` inverts every pixel of a flat face itself.
"""

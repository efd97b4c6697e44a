<?xml version="1.0" encoding="UTF-8"?>
<openEMS>
  <FDTD NumberOfTimesteps="{steps}" endCriteria="1e-30" f_max="{frequency}">
    <Excitation Type="1" f0="{frequency}"/>
    <BoundaryCond xmin="PML_{cpml}" xmax="PML_{cpml}" ymin="PML_{cpml}" ymax="PML_{cpml}"
                  zmin="PML_{cpml}" zmax="PML_{cpml}"/>
  </FDTD>
  <ContinuousStructure CoordSystem="0">
    <Properties>
      <Material Name="tissue">
        <Property Epsilon="{permittivity}" Kappa="{conductivity}"/>
        <Primitives>
          <Sphere Priority="1" Radius="{radius}">
            <Center X="{middle}" Y="{middle}" Z="{middle}"/>
          </Sphere>
        </Primitives>
      </Material>
      <Excitation Name="dipole" Type="0" Excite="0,0,1">
        <Primitives>
          <Box Priority="0">
            <P1 X="{source}" Y="{middle}" Z="{middle}"/><P2 X="{source}" Y="{middle}" Z="{tip}"/>
          </Box>
        </Primitives>
      </Excitation>
    </Properties>
    <RectilinearGrid DeltaUnit="1" CoordSystem="0">
      <XLines>{lines}</XLines>
      <YLines>{lines}</YLines>
      <ZLines>{lines}</ZLines>
    </RectilinearGrid>
  </ContinuousStructure>
</openEMS>
